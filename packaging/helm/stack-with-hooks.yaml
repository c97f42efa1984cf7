# Values for Buildkite's own agent-stack-k8s chart, for guarding a stack with a hook and no webhook.
# docs/kubernetes.md says how to make the image and the ConfigMap, and what this does not stop.
config:
  # Without this, a step can replace the hook, the agent and the service account.
  prohibit-kubernetes-plugin: true
  # The agent's image, with /usr/bin/buildkite-gate added.
  image: registry.example.com/buildkite-agent-with-gate:3
  agent-config:
    hooks-path: /etc/buildkite-gate
    hooksVolume:
      name: buildkite-gate
      configMap:
        name: buildkite-gate
        defaultMode: 493 # 0755
