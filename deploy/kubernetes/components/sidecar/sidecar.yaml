# Nothing here changes the application's containers or the pod's security context.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: any
spec:
  template:
    metadata:
      labels:
        trackside/metrics: 'true'
    spec:
      volumes:
        - name: trackside
          # Mounted as a folder, so that changed settings and renewed tokens arrive.
          projected:
            sources:
              - configMap: { name: trackside }
              - secret: { name: trackside, optional: true }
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
            runAsNonRoot: true
            runAsUser: 1000
            seccompProfile: { type: RuntimeDefault }
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: trackside, mountPath: /etc/trackside, readOnly: true }
