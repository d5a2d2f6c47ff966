{{- with .Values.agent.useSecurityContextConstraints }}
{{- $component := list $ "scc" }}
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "memoffload.metadata" $component | nindent 2 }}
  namespace: {{ $.Release.Namespace }}
rules:
  - apiGroups: [security.openshift.io]
    resources: [securitycontextconstraints]
    resourceNames: [{{ . | quote }}]
    verbs: [use]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- include "memoffload.metadata" $component | nindent 2 }}
  namespace: {{ $.Release.Namespace }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ include "memoffload.name" $ }}-scc}
subjects:
  - {kind: ServiceAccount, name: {{ include "memoffload.name" $ }}-agent, namespace: {{ $.Release.Namespace }}}
{{- end }}
