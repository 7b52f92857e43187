apiVersion: apps/v1
kind: Deployment
metadata:
  name: trackside
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: trackside
  template:
    metadata:
      labels:
        app.kubernetes.io/name: trackside
    spec:
      # The Service would otherwise add variables such as TRACKSIDE_PORT, which are not settings.
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        fsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      volumes:
        - name: trackside
          projected:
            defaultMode: 288 # 0440
            sources:
              - configMap: { name: trackside-standalone }
              - secret: { name: redis }
      containers:
        - name: trackside
          image: trackside:0.1.0
          env:
            - { name: TRACKSIDE_CONFIG, value: /etc/trackside/trackside.yaml }
            # A change to the ConfigMap applies with no restart.
            - { name: TRACKSIDE_WATCH_CONFIG, value: 'true' }
            # Other pods get probes and metrics alone. A port-forward still shows the status page.
            - { name: TRACKSIDE_PRIVATE_STATUS, value: 'true' }
            - { name: TRACKSIDE_LISTEN, value: '[::]:6380' }
            # The kubelet and Prometheus come to the pod's address, not to loopback.
            - { name: TRACKSIDE_ADMIN, value: '[::]:9480' }
            # Makes V8 collect garbage before the memory limit. The cache is outside this heap.
            - { name: NODE_OPTIONS, value: --max-old-space-size=640 }
          ports:
            - { name: redis, containerPort: 6380 }
            - { name: trackside-admin, containerPort: 9480 }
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
            requests: { cpu: 500m, memory: 256Mi }
            # No CPU limit: a throttled proxy misses heartbeats and stops serving from its cache.
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: trackside, mountPath: /etc/trackside, readOnly: true }
          lifecycle:
            # New connections keep coming until every node has heard that this pod is going.
            preStop:
              exec:
                command: [sleep, '5']
