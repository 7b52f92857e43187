{{- $secrets := include "trackside.secrets" . | fromYaml -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "trackside.metadata" . | nindent 2 }}
spec:
  replicas: {{ .Values.replicas }}
  selector:
    matchLabels:
      {{- include "trackside.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "trackside.selector" . | nindent 8 }}
        {{- with .Values.podLabels }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      annotations:
        checksum/settings: {{ include "trackside.fixedSettings" . | sha256sum }}
        {{- with .Values.podAnnotations }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    spec:
      # The Service would otherwise add variables such as TRACKSIDE_PORT, which are not settings.
      enableServiceLinks: false
      automountServiceAccountToken: false
      {{- with include "trackside.serviceAccount" . }}
      serviceAccountName: {{ quote . }}
      {{- end }}
      terminationGracePeriodSeconds: {{ .Values.terminationGracePeriodSeconds }}
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        fsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      {{- range $field := list "imagePullSecrets" "nodeSelector" "tolerations" "affinity" "topologySpreadConstraints" "priorityClassName" }}
      {{- with get $.Values $field }}
      {{ $field }}:
        {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- end }}
      volumes:
        - name: settings
          configMap: { name: {{ include "trackside.name" . }} }
        {{- range $folder, $name := $secrets }}
        {{- if $name }}
        - name: {{ $folder }}
          secret: { secretName: {{ quote $name }}, defaultMode: 288 } # 0440
        {{- end }}
        {{- end }}
        {{- with .Values.extraVolumes }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      containers:
        - name: trackside
          image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          env:
            - { name: TRACKSIDE_CONFIG, value: /etc/trackside/settings/trackside.yaml }
            - { name: TRACKSIDE_WATCH_CONFIG, value: 'true' }
            {{- if .Values.passwordSecret.name }}
            - name: TRACKSIDE_UPSTREAM_PASSWORD_FILE
              value: /etc/trackside/secret/{{ .Values.passwordSecret.key }}
            {{- end }}
            - { name: TRACKSIDE_LISTEN, value: '[::]:6380' }
            - { name: TRACKSIDE_ADMIN, value: '[::]:9480' }
            - { name: NODE_OPTIONS, value: --max-old-space-size={{ int .Values.heapMiB }} }
            {{- with .Values.extraEnv }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          ports:
            - { name: redis, containerPort: 6380 }
            - { name: trackside-admin, containerPort: 9480 }
            {{- if .Values.sentinel.enabled }}
            - { name: sentinel, containerPort: 26379 }
            {{- end }}
          startupProbe:
            httpGet: { path: /readyz, port: 9480 }
            periodSeconds: 1
            failureThreshold: 120
          readinessProbe:
            httpGet: { path: /readyz, port: 9480 }
            periodSeconds: 5
            timeoutSeconds: 3
          livenessProbe:
            httpGet: { path: /healthz, port: 9480 }
            periodSeconds: 10
            timeoutSeconds: 5
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: settings, mountPath: /etc/trackside/settings, readOnly: true }
            {{- range $folder, $name := $secrets }}
            {{- if $name }}
            - { name: {{ $folder }}, mountPath: /etc/trackside/{{ $folder }}, readOnly: true }
            {{- end }}
            {{- end }}
            {{- with .Values.extraVolumeMounts }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          lifecycle:
            # New connections keep coming until every node has heard that this pod is going.
            preStop:
              exec:
                command: [sleep, '5']
