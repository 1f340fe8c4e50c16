# The full image has the compiler that better-sqlite3 needs where it has no prebuilt binary.
FROM node:22-bookworm AS build
WORKDIR /app
COPY package.json package-lock.json prepare.js tsconfig.json ./
COPY src src
# `npm ci` also compiles src, through the prepare script.
RUN npm ci && npm prune --omit=dev --ignore-scripts

FROM node:22-bookworm-slim
ENV NODE_ENV=production
WORKDIR /app
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY package.json LICENSE ./
COPY config config
COPY fixtures/*.json fixtures/
# The second link makes the default data_dir the volume.
RUN ln -s /app/dist/cli/main.js /usr/local/bin/lethe \
  && install -d -o node -g node -m 0700 /data \
  && mkdir /etc/lethe && ln -s /data /etc/lethe/data

# Set LETHE_… variables, or mount a config with `data_dir: /data` at /etc/lethe/lethe.yaml.
# User 1000 must be able to read the signing key.
USER 1000:1000
WORKDIR /etc/lethe
VOLUME /data
EXPOSE 8448 9448
ENTRYPOINT ["lethe"]
CMD ["serve"]
