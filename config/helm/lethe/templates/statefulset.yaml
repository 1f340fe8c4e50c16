{{- range list "signing_key" "database_url" "secret" }}
{{- if not (get $.Values.secrets .) }}
{{- fail (printf "Set secrets.%s: every replica needs the same one" .) }}
{{- end }}
{{- end -}}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ include "lethe.name" . }}
  labels: {{- include "lethe.labels" . | nindent 4 }}
spec:
  replicas: {{ .Values.replicas }}
  serviceName: {{ include "lethe.name" . }}
  podManagementPolicy: Parallel
  selector:
    matchLabels: {{- include "lethe.labels" . | nindent 6 }}
  template:
    metadata:
      labels: {{- include "lethe.labels" . | nindent 8 }}
      annotations:
        # Lethe reads its config at the start, so a change must replace the pods.
        checksum/config: {{ include "lethe.config" . | sha256sum | quote }}
        {{- with .Values.podAnnotations }}{{ toYaml . | nindent 8 }}{{ end }}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # Longer than the pause before stopping and shutdown_timeout together.
      terminationGracePeriodSeconds: 40
      imagePullSecrets: {{ toJson .Values.imagePullSecrets }}
      nodeSelector: {{ toJson .Values.nodeSelector }}
      tolerations: {{ toJson .Values.tolerations }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- include "lethe.labels" . | nindent 14 }}
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: lethe
          image: "{{ required "Set image.repository" .Values.image.repository }}:{{ .Values.image.tag }}"
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          env:
            - { name: LETHE_CONFIG, value: /etc/lethe/lethe.yaml }
            {{- range $name, $source := .Values.secrets }}
            {{- if $source }}
            - { name: LETHE_{{ upper $name }}_FILE, value: /run/secrets/lethe/{{ $name }} }
            {{- end }}
            {{- end }}
          ports:
            {{- range $name, $port := include "lethe.ports" . | fromYaml }}
            - { name: {{ $name }}, containerPort: {{ $port }} }
            {{- end }}
          # The first start of a release migrates the store.
          startupProbe:
            httpGet: { path: /healthz, port: metrics }
            periodSeconds: 2
            failureThreshold: 300
          livenessProbe:
            httpGet: { path: /healthz, port: metrics }
            timeoutSeconds: 10
          readinessProbe:
            httpGet: { path: /readyz, port: metrics }
            periodSeconds: 5
            timeoutSeconds: 5
          lifecycle:
            # Requests keep coming until the service has dropped this pod.
            preStop:
              exec: { command: [sleep, "5"] }
          resources: {{ toJson .Values.resources }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/lethe, readOnly: true }
            - { name: secrets, mountPath: /run/secrets/lethe, readOnly: true }
            - { name: data, mountPath: /data }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - name: config
          configMap: { name: {{ include "lethe.name" . }} }
        - name: secrets
          projected:
            # 0440
            defaultMode: 288
            sources:
              {{- range $name, $source := .Values.secrets }}
              {{- if $source }}
              - secret:
                  name: {{ $source.name | quote }}
                  items: [{ key: {{ $source.key | quote }}, path: {{ $name }} }]
              {{- end }}
              {{- end }}
        - name: tmp
          emptyDir: {}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.storage.className }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests: { storage: {{ quote .Values.storage.size }} }
