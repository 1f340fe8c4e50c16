# The full image has the compiler that better-sqlite3 needs where it has no prebuilt binary.
FROM node:22-bookworm AS build
WORKDIR /app
COPY package.json package-lock.json tsconfig.json ./
COPY src src
# `npm ci` also compiles src, through the prepare script.
RUN npm ci && npm prune --omit=dev --ignore-scripts

FROM node:22-bookworm-slim
ENV NODE_ENV=production LETHE_CONFIG=/etc/lethe/lethe.yaml
WORKDIR /app
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY package.json LICENSE ./
COPY config config
COPY fixtures/*.json fixtures/
RUN chmod +x dist/cli/main.js \
  && ln -s /app/dist/cli/main.js /usr/local/bin/lethe \
  && install -d -o node -g node -m 0700 /data

# Mount the config at /etc/lethe/lethe.yaml, with `data_dir: /data`. User 1000 must be able to read the signing key.
USER 1000:1000
WORKDIR /etc/lethe
VOLUME /data
EXPOSE 8448 9448
ENTRYPOINT ["lethe"]
CMD ["serve"]
