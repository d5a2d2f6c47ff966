{{- $agent := list . "agent" }}
{{- $far := has "FarMemory" (.Values.limits.allowedTiers | default list) }}
{{- $access := .Values.agent.processAccess }}
{{- $hasAppArmorField := semverCompare ">=1.30.0-0" .Capabilities.KubeVersion.Version }}
{{- $pod := deepCopy .Values.agent }}
{{- if and $access (not $hasAppArmorField) }}
{{- $_ := set $pod "podAnnotations" (merge ($pod.podAnnotations | default dict) (dict "container.apparmor.security.beta.kubernetes.io/agent" "unconfined")) }}
{{- end }}
{{- if not $pod.priorityClassName }}
{{- $_ := set $pod "priorityClassName" (printf "%s-agent" (include "memoffload.name" .)) }}
{{- /* Not system-node-critical, which some clusters admit outside kube-system only with a ResourceQuota. */}}
apiVersion: scheduling.k8s.io/v1
kind: PriorityClass
metadata:
  {{- include "memoffload.metadata" $agent | nindent 2 }}
value: 1000000000
preemptionPolicy: Never
description: For memoffload's agent, which a full node needs most.
---
{{- end }}
apiVersion: apps/v1
kind: DaemonSet
metadata:
  {{- include "memoffload.metadata" $agent | nindent 2 }}
  namespace: {{ .Release.Namespace }}
spec:
  updateStrategy:
    type: RollingUpdate
    rollingUpdate:
      maxUnavailable: {{ .Values.agent.maxUnavailable }}
  selector:
    matchLabels:
      {{- include "memoffload.selectorLabels" $agent | nindent 6 }}
  template:
    {{- include "memoffload.pod" (list . $pod "agent") | nindent 4 }}
      {{- if or $far $access }}
      # DAMON, move_pages(2) and process_madvise(2) name a process by its PID.
      hostPID: true
      {{- end }}
      securityContext:
        # Root owns the cgroup files. Owning them is enough: no capability is needed.
        runAsUser: 0
        runAsGroup: 0
        seccompProfile:
          type: RuntimeDefault
        {{- with .Values.agent.seLinuxOptions }}
        seLinuxOptions:
          {{- toYaml . | nindent 10 }}
        {{- end }}
      initContainers:
        # The agent should get one file of debugfs, but a pod that mounts a missing host file never starts.
        # So it mounts a link, which this points at the file or, where there is none, at /dev/null.
        - name: find-page-ages
          command:
            - sh
            - -ec
            - |
              target=/sys/kernel/debug/lru_gen
              [ -f "/host$target" ] || target=/dev/null
              rm -rf /links/lru_gen
              ln -s "$target" /links/lru_gen
              {{- if $far }}
              target=/sys/kernel/mm/damon
              [ -d "/host$target" ] || target=/dev/null
              rm -rf /links/damon
              ln -s "$target" /links/damon
              {{- end }}
          {{- include "memoffload.container" $agent | nindent 10 }}
          resources:
            {{- toYaml .Values.agent.resources | nindent 12 }}
          volumeMounts:
            - {name: sys-kernel, mountPath: /host/sys/kernel, readOnly: true}
            - {name: links, mountPath: /links}
      containers:
        - name: agent
          args:
            - agent
            - --cgroup-root=/host/cgroup
            - --lru-gen=/host/lru_gen
            {{- if $far }}
            - --damon=/host/damon
            {{- end }}
            - --state-dir=/state
            - --listen=:{{ .Values.agent.port }}
            {{- if not (dig "containerMetrics" true .Values.agent) }}
            {{- if include "memoffload.autotunes" . }}
            {{- fail "the autotuner reads each container's series; set agent.containerMetrics, or unset autotuner.prometheus.url" }}
            {{- end }}
            - --no-container-metrics
            {{- end }}
            {{- if .Values.agent.record }}
            - --record=/state/traces
            {{- with .Values.agent.recordLimit }}
            - --record-limit={{ . }}
            {{- end }}
            {{- end }}
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
            - {name: MEMOFFLOAD_POD, value: "{{ .Release.Namespace }}/$(POD_NAME)"}
            - name: NODE_NAME
              valueFrom:
                fieldRef:
                  fieldPath: spec.nodeName
          ports:
            - {name: http, containerPort: {{ .Values.agent.port }}}
          {{- if or $far $access }}
          {{- include "memoffload.image" $agent | nindent 10 }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
              # To find another user's pages, to move or recall them, and to track its writes.
              add: [SYS_PTRACE, SYS_NICE, DAC_OVERRIDE]
            {{- if $far }}
            # The runtimes' default profiles refuse move_pages(2).
            seccompProfile:
              type: Unconfined
            {{- end }}
            {{- if and $access $hasAppArmorField }}
            # The runtimes' default profiles reach only processes under the same one, so no service or privileged pod.
            appArmorProfile:
              type: Unconfined
            {{- end }}
          {{- else }}
          {{- include "memoffload.container" $agent | nindent 10 }}
          {{- end }}
          {{- include "memoffload.probes" . | nindent 10 }}
          resources:
            {{- toYaml .Values.agent.resources | nindent 12 }}
          volumeMounts:
            - {name: cgroup, mountPath: /host/cgroup}
            - {name: lru-gen, mountPath: /host/lru_gen}
            - {name: state, mountPath: /state}
            {{- if $far }}
            - {name: damon, mountPath: /host/damon}
            {{- end }}
      volumes:
        - name: cgroup
          hostPath: {path: /sys/fs/cgroup, type: Directory}
        - name: state
          hostPath: {path: {{ .Values.agent.stateDir | quote }}, type: DirectoryOrCreate}
        - name: sys-kernel
          hostPath: {path: /sys/kernel, type: Directory}
        # Only the init container mounts this directory, so the agent cannot repoint its own mount.
        - name: links
          hostPath: {path: /run/memoffload-links, type: DirectoryOrCreate}
        - name: lru-gen
          hostPath: {path: /run/memoffload-links/lru_gen}
        {{- if $far }}
        - name: damon
          hostPath: {path: /run/memoffload-links/damon}
        {{- end }}
