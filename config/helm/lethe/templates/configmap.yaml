apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "lethe.name" . }}
  labels: {{- include "lethe.labels" . | nindent 4 }}
data:
  lethe.yaml: | {{- include "lethe.config" . | nindent 4 }}
