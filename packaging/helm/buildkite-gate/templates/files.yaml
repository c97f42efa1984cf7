apiVersion: v1
kind: ConfigMap
metadata: {{- include "gate.metadata" . | nindent 2 }}
data:
  policy.toml: {{ required "give the policy with --set-file policy=FILE" .Values.policy | toJson }}
{{- if not .Values.agentToken.existingSecret }}
---
apiVersion: v1
kind: Secret
metadata: {{- include "gate.metadata" . | nindent 2 }}
data:
  BUILDKITE_AGENT_TOKEN: {{ required "set agentToken.value or agentToken.existingSecret" .Values.agentToken.value | b64enc | quote }}
{{- end }}
