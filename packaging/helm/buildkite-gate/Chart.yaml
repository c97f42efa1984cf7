apiVersion: v2
name: buildkite-gate
description: Refuses a Buildkite job that a policy does not allow, before it has a pod
version: 0.1.0
appVersion: 0.1.0
# For the `sleep` action before a pod stops.
kubeVersion: ">=1.30.0-0"
