{{- /* `helm upgrade --reuse-values` from a release that had no nodeSetup brings none of its defaults. */}}
{{- $values := .Values.nodeSetup | default dict }}
{{- if has $values.mode (list "Apply" "Revert") }}
{{- $setup := list . "setup" }}
apiVersion: apps/v1
kind: DaemonSet
metadata:
  {{- include "memoffload.metadata" $setup | nindent 2 }}
  namespace: {{ .Release.Namespace }}
spec:
  updateStrategy:
    type: RollingUpdate
    rollingUpdate:
      maxUnavailable: {{ .Values.agent.maxUnavailable }}
  selector:
    matchLabels:
      {{- include "memoffload.selectorLabels" $setup | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "memoffload.selectorLabels" $setup | nindent 8 }}
      annotations:
        memoffload.io/exclude: "true"
    spec:
      {{- if .Values.agent.useSecurityContextConstraints }}
      # OpenShift admits a pod by its account. This one gets no token of it.
      serviceAccountName: {{ include "memoffload.name" . }}-agent
      {{- end }}
      automountServiceAccountToken: false
      enableServiceLinks: false
      # To read how kubelet was started, and to reach the node's root through process 1.
      hostPID: true
      nodeSelector:
        {{- merge (dict "kubernetes.io/os" "linux") ($values.nodeSelector | default dict) .Values.agent.nodeSelector | toYaml | nindent 8 }}
      {{- range $key, $value := merge (pick .Values.agent "priorityClassName" "tolerations" "affinity") (pick .Values "imagePullSecrets") }}
      {{- if $value }}
      {{- dict $key $value | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
      # kubelet runs init containers again after a reboot, which undoes all of this.
      initContainers:
        - name: setup
          args:
            - setup
            - {{ lower $values.mode }}
            - --host-root=/proc/1/root
            - {{ printf "--state-dir=%s" .Values.agent.stateDir | quote }}
            {{- if eq $values.mode "Apply" }}
            {{- range $key, $value := omit $values "mode" "nodeSelector" "image" }}
            {{- /* An image from before this flag would refuse it, so its default is left out. */}}
            {{- if and (eq $key "store") (eq (toString $value) "auto") }}
            {{- else if kindIs "bool" $value }}
            - --{{ if not $value }}no-{{ end }}{{ kebabcase $key }}
            {{- else }}
            - {{ printf "--%s=%v" (kebabcase $key) (ternary $value (int64 $value) (kindIs "string" $value)) | quote }}
            {{- end }}
            {{- end }}
            {{- end }}
          {{- include "memoffload.image" $setup | nindent 10 }}
          securityContext:
            privileged: true
            runAsUser: 0
      containers:
        - name: done
          command: [sleep, infinity]
          {{- include "memoffload.container" $setup | nindent 10 }}
          resources:
            requests: {cpu: 1m, memory: 8Mi}
{{- end }}
