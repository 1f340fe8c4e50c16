apiVersion: v1
kind: Service
metadata:
  name: {{ include "lethe.name" . }}
  labels: {{- include "lethe.labels" . | nindent 4 }}
spec:
  selector: {{- include "lethe.labels" . | nindent 4 }}
  ports:
    {{- range $name, $port := include "lethe.ports" . | fromYaml }}
    - { name: {{ $name }}, port: {{ $port }}, targetPort: {{ $name }} }
    {{- end }}
