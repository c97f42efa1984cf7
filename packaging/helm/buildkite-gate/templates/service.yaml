apiVersion: v1
kind: Service
metadata: {{- include "gate.metadata" . | nindent 2 }}
spec:
  selector: {{- include "gate.selector" . | nindent 4 }}
  ports:
    - { name: https, port: 443, targetPort: https }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {{- include "gate.metadata" . | nindent 2 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {{- include "gate.selector" . | nindent 6 }}
