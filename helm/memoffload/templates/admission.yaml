{{- /* RBAC cannot tell one node's agent from another's. Its token can, from Kubernetes 1.30 on. */}}
{{- if and (dig "confineToNode" true .Values.agent) (semverCompare ">=1.30.0-0" .Capabilities.KubeVersion.Version) }}
{{- $agent := list . "agent" }}
{{- $name := printf "%s-agent" (include "memoffload.name" .) }}
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  {{- include "memoffload.metadata" $agent | nindent 2 }}
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [memoffload.io]
        apiVersions: ["*"]
        operations: [UPDATE]
        resources: [memoryoffloadnodes/status]
  matchConditions:
    - name: by-an-agent
      expression: request.userInfo.username == "system:serviceaccount:{{ .Release.Namespace }}:{{ $name }}"
  validations:
    - expression: request.userInfo.?extra["authentication.kubernetes.io/node-name"].orValue([]) == [request.name]
      message: an agent may write only the object of the node that its token is bound to
      reason: Forbidden
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  {{- include "memoffload.metadata" $agent | nindent 2 }}
spec:
  policyName: {{ $name }}
  validationActions: [Deny]
{{- end }}
