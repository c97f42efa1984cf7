# shellcheck shell=bash
# The benchmark's inputs. Each function prints one.

# A job of team-7 that rule 7 allows, with as many variables as a real one has.
job() {
  jq -nc '{
    BUILDKITE_ORGANIZATION_SLUG: "acme", BUILDKITE_PIPELINE_SLUG: "service-7-deploy-7", BUILDKITE_SOURCE: "ui",
    BUILDKITE_AGENT_META_DATA_QUEUE: "queue-7", BUILDKITE_BRANCH: "release/1.2", BUILDKITE_PULL_REQUEST: "false",
    BUILDKITE_REPO: "git@github.com:acme/web.git", BUILDKITE_COMMAND: "make deploy",
    BUILDKITE_BUILD_CREATOR_EMAIL: "user-7@example.com", BUILDKITE_BUILD_CREATOR_TEAMS: "everyone:team-7"
  } + ([range(50) | {key: "BUILDKITE_OTHER_\(.)", value: "a value of an ordinary length \(.)"}] | from_entries)'
}

# policy RULES PIPELINE_FORMAT: one rule in ten denies; each has teams, a pipeline glob and a queue.
policy() {
  awk -v rules="$1" -v pipeline="$2" 'BEGIN {
    print "version = 1\norganization = \"acme\""
    for (i = 1; i <= rules; i++) {
      printf "\n[[%s]]\nname = \"rule-%d\"\nteams = [\"team-%d\", \"ops\"]\n", i % 10 ? "allow" : "deny", i, i
      printf "pipelines = [\"" pipeline "\"]\nqueues = [\"queue-%d\"]\n", i, i
      if (i % 3 == 1) print "branches = [\"main\", \"release/*\"]"
    }
  }'
}

bash_line() {
  cat <<'HOOK'
#!/bin/bash
[[ ":$BUILDKITE_BUILD_CREATOR_TEAMS:" == *:team-7:* ]] || exit 1
HOOK
}
