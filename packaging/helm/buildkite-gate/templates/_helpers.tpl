{{- define "gate.name" -}}
{{- if contains "buildkite-gate" .Release.Name }}{{ .Release.Name }}{{ else }}{{ printf "%.38s-buildkite-gate" .Release.Name }}{{ end -}}
{{- end }}

{{- define "gate.selector" -}}
app.kubernetes.io/name: buildkite-gate
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "gate.metadata" -}}
name: {{ include "gate.name" . | quote }}
namespace: {{ .Release.Namespace | quote }}
labels: {{- include "gate.selector" . | nindent 2 }}
{{- end }}

{{/* What both containers have. It meets the restricted Pod Security profile. */}}
{{- define "gate.container" -}}
image: {{ printf "%s:%s" (required "set image.repository to where you pushed the image" .Values.image.repository) (.Values.image.tag | default .Chart.AppVersion | toString) | quote }}
resources: {{ toJson .Values.resources }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }
{{- end }}
