{{- $capacity := list . "capacity" }}
{{- $name := include "memoffload.name" . }}
{{- $enabled := (.Values.capacity).enabled }}
{{- if $enabled }}
{{- if regexMatch "^0+([.]0+)?%$" (.Values.limits.minAvailable | default "10%") }}
{{- fail "capacity.enabled needs limits.minAvailable above 0%, or borrowers would never be evicted" }}
{{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  {{- include "memoffload.metadata" $capacity | nindent 2 }}
rules:
  - apiGroups: [""]
    resources: [nodes/status]
    verbs: [patch]
  - apiGroups: [""]
    resources: [pods/eviction]
    verbs: [create]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  {{- include "memoffload.metadata" $capacity | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ $name }}-capacity}
subjects:
  - {kind: ServiceAccount, name: {{ $name }}-operator, namespace: {{ .Release.Namespace }}}
{{- end }}

{{- /* The resource must not outlive borrower eviction: it goes on uninstall, and on the upgrade that turns it off. */}}
{{- if or $enabled (and .Release.IsUpgrade (lookup "rbac.authorization.k8s.io/v1" "ClusterRole" "" (printf "%s-capacity" $name))) }}
{{- $withdraw := list . "withdraw" }}
{{- $hook := dict "helm.sh/hook" (ternary "post-delete" "post-upgrade" (not (not $enabled))) "helm.sh/hook-delete-policy" "before-hook-creation,hook-succeeded" }}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "memoffload.metadata" $withdraw | nindent 2 }}
  namespace: {{ .Release.Namespace }}
  annotations: {{ toJson $hook }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  {{- include "memoffload.metadata" $withdraw | nindent 2 }}
  annotations: {{ toJson $hook }}
rules:
  - apiGroups: [""]
    resources: [nodes]
    verbs: [list]
  - apiGroups: [""]
    resources: [nodes/status]
    verbs: [patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  {{- include "memoffload.metadata" $withdraw | nindent 2 }}
  annotations: {{ toJson $hook }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ $name }}-withdraw}
subjects:
  - {kind: ServiceAccount, name: {{ $name }}-withdraw, namespace: {{ .Release.Namespace }}}
---
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "memoffload.metadata" $withdraw | nindent 2 }}
  namespace: {{ .Release.Namespace }}
  annotations: {{ toJson (merge (dict "helm.sh/hook-weight" "1") $hook) }}
spec:
  template:
    {{- include "memoffload.pod" (list . .Values.operator "withdraw") | nindent 4 }}
      {{- include "memoffload.hook" (list . (list "withdraw") "withdraw") | nindent 6 }}
{{- end }}
