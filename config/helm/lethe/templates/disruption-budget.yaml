apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ include "lethe.name" . }}
  labels: {{- include "lethe.labels" . | nindent 4 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {{- include "lethe.labels" . | nindent 6 }}
