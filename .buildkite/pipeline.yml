# Tests and packages on a native agent of each architecture. Change the queues to your own.
steps:
  - label: "Test and package for {{matrix}}"
    matrix: [x86_64, aarch64]
    agents:
      queue: "linux-{{matrix}}"
    command: .ci/run
    artifact_paths: "dist/*"
    plugins:
      - docker#v5.12.0:
          image: rust:1-bookworm
