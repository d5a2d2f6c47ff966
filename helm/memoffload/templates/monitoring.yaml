{{- /* Under --reuse-values, a release from before these values has none of them. */}}
{{- $values := .Values.monitoring | default dict }}
{{- $google := eq ($values.collector | default "") "Google" }}
{{- $api := ternary "monitoring.googleapis.com/v1" "monitoring.coreos.com/v1" $google }}
{{- $kinds := ternary (dict "podMonitor" "PodMonitoring" "rules" "ClusterRules") (dict "podMonitor" "PodMonitor" "rules" "PrometheusRule") $google }}
{{- range $name, $kind := $kinds }}
{{- /* `helm template` knows no cluster's APIs, so only a real install is checked. */}}
{{- if and (dig $name "enabled" false $values) (lookup "v1" "Namespace" "" "kube-system") (not ($.Capabilities.APIVersions.Has (printf "%s/%s" $api $kind))) }}
{{- fail (printf "monitoring.%s.enabled needs %s %s CRD; install that first, or see docs/monitoring.md" $name (ternary "Google's" "the Prometheus operator's" $google) $kind) }}
{{- end }}
{{- end }}

{{- if ($values.podMonitor).enabled }}
---
apiVersion: {{ $api }}
kind: {{ $kinds.podMonitor }}
metadata:
  {{- include "memoffload.labelled" (list . $values.podMonitor.labels "services") | nindent 2 }}
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: memoffload
      app.kubernetes.io/instance: {{ .Release.Name | quote }}
  {{- if $google }}
  endpoints:
    - port: http
      interval: {{ $values.podMonitor.interval | default "30s" }}
  targetLabels:
    metadata: [pod, container, node]
  {{- else }}
  podMetricsEndpoints:
    - port: http
      interval: {{ $values.podMonitor.interval | default "30s" }}
      relabelings:
        - action: replace
          sourceLabels: [__meta_kubernetes_pod_label_app_kubernetes_io_component, __meta_kubernetes_pod_node_name]
          regex: agent;(.+)
          targetLabel: node
  {{- end }}
{{- end }}

{{- if ($values.rules).enabled }}
---
apiVersion: {{ $api }}
kind: {{ $kinds.rules }}
metadata:
  {{- $metadata := include "memoffload.labelled" (list . $values.rules.labels "rules") | fromYaml }}
  {{- ternary (omit $metadata "namespace") $metadata $google | toYaml | nindent 2 }}
spec:
  {{- $runbook := printf "runbook_url: %s" ($values.rules.runbookUrl | default "docs/runbook.md") }}
  {{- .Files.Get "files/rules.yaml" | replace "runbook_url: docs/runbook.md" $runbook | fromYaml | toYaml | nindent 2 }}
{{- end }}

{{- if ($values.dashboards).enabled }}
{{- range $path, $_ := .Files.Glob "files/dashboards/*.json" }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- $labels := $values.dashboards.labels | default (dict "grafana_dashboard" "1") }}
  {{- include "memoffload.labelled" (list $ $labels (base $path | trimSuffix ".json")) | nindent 2 }}
  {{- with $values.dashboards.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
data:
  memoffload-{{ base $path }}: {{ $.Files.Get $path | fromJson | toJson | quote }}
{{- end }}
{{- end }}
