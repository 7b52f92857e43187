# The kubelet starts containers in order, and waits for a postStart hook before it starts the next.
- { op: move, from: /spec/template/spec/initContainers/0, path: /spec/template/spec/containers/0 }
- { op: remove, path: /spec/template/spec/initContainers }
- { op: remove, path: /spec/template/spec/containers/0/restartPolicy }
- op: add
  path: /spec/template/spec/containers/0/lifecycle
  value:
    postStart:
      exec:
        command:
          - node
          - -e
          - |
            setTimeout(() => process.exit(1), 120000);
            setInterval(async () => {
              const response = await fetch('http://127.0.0.1:9480/readyz').catch(() => undefined);
              if (response?.ok) process.exit(0);
            }, 200);
    # Both containers are told to stop at once, and the application may still open connections.
    preStop:
      exec:
        command: [sleep, '10']
# After the hook, serve the application until its connections close, within the 30 s of grace.
- op: add
  path: /spec/template/spec/containers/0/env/-
  value: { name: TRACKSIDE_DRAIN_PERIOD, value: 18s }
