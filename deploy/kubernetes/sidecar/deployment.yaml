apiVersion: apps/v1
kind: Deployment
metadata:
  name: example
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: example
  template:
    metadata:
      labels:
        app.kubernetes.io/name: example
        trackside/metrics: 'true'
    spec:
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
              - configMap: { name: trackside }
              - secret: { name: redis }
      initContainers:
        - name: trackside
          # Starts before the application and stops after it.
          restartPolicy: Always
          image: trackside:0.1.0
          env:
            - { name: TRACKSIDE_CONFIG, value: /etc/trackside/trackside.yaml }
            # A change to the ConfigMap applies with no restart.
            - { name: TRACKSIDE_WATCH_CONFIG, value: 'true' }
            # Other pods get probes and metrics alone. A port-forward still shows the status page.
            - { name: TRACKSIDE_PRIVATE_STATUS, value: 'true' }
            # Only this pod can connect.
            - { name: TRACKSIDE_LISTEN, value: '127.0.0.1:6380' }
            # The kubelet and Prometheus come to the pod's address, not to loopback.
            - { name: TRACKSIDE_ADMIN, value: '[::]:9480' }
            # Makes V8 collect garbage before the memory limit. The cache is outside this heap.
            - { name: NODE_OPTIONS, value: --max-old-space-size=640 }
          ports:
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
            requests: { cpu: 100m, memory: 256Mi }
            # No CPU limit: a throttled proxy misses heartbeats and stops serving from its cache.
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: trackside, mountPath: /etc/trackside, readOnly: true }
      containers:
        # Stands for your application. It keeps its own password and changes only the address.
        - name: application
          image: redis:7
          command: [redis-cli, -h, 127.0.0.1, -p, '6380', -r, '-1', -i, '1', GET, greeting]
          env:
            - name: REDISCLI_AUTH
              valueFrom:
                secretKeyRef: { name: redis, key: password }
          resources:
            requests: { cpu: 10m, memory: 16Mi }
            limits: { memory: 64Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
