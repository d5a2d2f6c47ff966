{{- /* Templates and not Helm's crds/ directory, which it never upgrades. Each is annotated to survive uninstall. */}}
{{- if .Values.crds.install }}
{{- range $path, $_ := .Files.Glob "files/crds/*.yaml" }}
---
{{ $.Files.Get $path }}
{{- end }}
{{- end }}
