# For matrix-docker-ansible-deploy with Synapse and the playbook's own Traefik. Add it to your vars.yml, merging any
# of these settings that you have already, and run the playbook's install-all.
#
# First build the image on the server (docker build --tag lethe .), register an admin for Lethe, and sign it in.
# Afterwards: docker exec matrix-lethe lethe check --public https://matrix.example.org:8448

lethe_image: lethe
lethe_admin_token: ""
lethe_path: "{{ matrix_base_data_path }}/lethe"

lethe_config:
  server_name: "{{ matrix_domain }}"
  signing_key_path: /run/signing.key
  data_dir: /data
  homeserver:
    # Synapse serves federation and clients on two ports. With workers, these lead to the proxy before them.
    url: "{{ matrix_homeserver_container_federation_url }}"
    client_url: "{{ matrix_homeserver_container_url }}"
    admin_token_path: admin.token
    # With Matrix Authentication Service, add `mas` here, and its client's secret as another file below.
  unpin: auto
  notices:
    pinned_rooms: redact

# As in ../traefik/lethe.yaml. It covers the clients' port too, where Synapse serves old-style media downloads.
lethe_traefik_rule: >-
  PathRegexp(`(?i)^/+_matrix(%|/+(federation|key|(media/+)?[^/]*%))`) ||
  (PathRegexp(`(?i)^/+_matrix/+media/+[^/]*/+(download|thumbnail)`) && !Method(`OPTIONS`))

# Not labels on the container: those go when it stops, and Traefik would then send federation straight to Synapse.
traefik_provider_configuration_extension_yaml: |
  http:
    routers:
      lethe:
        rule: {{ lethe_traefik_rule | to_json }}
        priority: 100000
        service: lethe
        tls: {}
      lethe-plain:
        rule: {{ lethe_traefik_rule | to_json }}
        priority: 100000
        service: lethe
    services:
      lethe:
        loadBalancer:
          servers:
            - url: http://matrix-lethe:8448

aux_directory_definitions_custom:
  - { dest: "{{ lethe_path }}", owner: "{{ matrix_user_name }}", group: "{{ matrix_group_name }}" }
  - { dest: "{{ lethe_path }}/config", owner: "{{ matrix_user_name }}", group: "{{ matrix_group_name }}" }
  - { dest: "{{ lethe_path }}/data", owner: "{{ matrix_user_name }}", group: "{{ matrix_group_name }}", mode: "0700" }

aux_file_definitions_custom:
  - dest: "{{ lethe_path }}/config/lethe.yaml"
    group: "{{ matrix_group_name }}"
    content: |
      # Written by the playbook.
      {{ lethe_config | to_json }}

  - dest: "{{ lethe_path }}/config/admin.token"
    owner: "{{ matrix_user_name }}"
    mode: "0600"
    content: "{{ lethe_admin_token }}"

  - dest: /etc/systemd/system/matrix-lethe.service
    mode: "0644"
    content: |
      [Unit]
      Description=Lethe, a privacy proxy for Matrix federation
      Wants=docker.service
      After=docker.service matrix-synapse.service

      [Service]
      ExecStartPre=-/usr/bin/env docker rm --force matrix-lethe
      ExecStartPre=/usr/bin/env docker create --rm --init --name=matrix-lethe --log-driver=none \
        --user={{ matrix_user_uid }}:{{ matrix_user_gid }} --cap-drop=ALL --read-only --tmpfs=/tmp \
        --network={{ matrix_homeserver_container_network }} \
        --mount=type=bind,src={{ lethe_path }}/config,dst=/etc/lethe,ro \
        --mount=type=bind,src={{ lethe_path }}/data,dst=/data \
        --mount=type=bind,src={{ matrix_synapse_config_dir_path }}/{{ matrix_server_fqn_matrix }}.signing.key,dst=/run/signing.key,ro \
        {{ lethe_image }}
      ExecStartPre=/usr/bin/env docker network connect {{ matrix_playbook_reverse_proxy_container_network }} matrix-lethe
      ExecStart=/usr/bin/env docker start --attach matrix-lethe
      ExecStop=-/usr/bin/env docker stop -t 35 matrix-lethe
      Restart=always
      RestartSec=10

      [Install]
      WantedBy=multi-user.target

devture_systemd_service_manager_services_list_additional:
  - { name: matrix-lethe.service, priority: 1500, groups: [matrix, lethe] }
