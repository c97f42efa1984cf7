//! The names by which a policy accepts a warning. Policies hold them, so they never change.

use buildkite_gate_report::diagnostic::{EMPTY_LIST, UNUSED_GROUP};

macro_rules! codes {
    ($($name:ident = $code:literal,)*) => {
        $(pub(crate) const $name: &str = $code;)*

        /// The code of every warning.
        pub const CODES: &[&str] = &[EMPTY_LIST, UNUSED_GROUP, $($name),*];
    };
}

codes! {
    EXPIRED = "expired",
    TEST_EXPIRES = "test-expires",
    NEVER_VERIFIED = "never-verified",
    FORKS_EVERYWHERE = "forks-everywhere",
    FORKS_BESIDE_REF = "forks-beside-ref",
    CLAIMED_REF = "claimed-ref",
    PLUGIN_SUFFIX = "plugin-suffix",
    REFUSES_PINNED = "refuses-pinned",
    ANY_COMMAND = "any-command",
    OPEN_PLUGIN_SETTINGS = "open-plugin-settings",
    ANY_BRANCH = "any-branch",
    OPENS_VERIFIED_QUEUE = "opens-verified-queue",
    CODE_VARIABLE = "code-variable",
    STANDARD_VARIABLE = "standard-variable",
    NEVER_MATCHES = "never-matches",
    CANCELLED = "cancelled",
    ADDS_NOTHING = "adds-nothing",
    UNKNOWN_TEAM = "unknown-team",
    DIRECTORY_BY_ID = "directory-by-id",
    INVISIBLE_CHARACTER = "invisible-character",
    REGEX = "regex",
    COUNTED_REPEAT = "counted-repeat",
    BRACKETS = "brackets",
    UNEXPANDED_VARIABLE = "unexpanded-variable",
    POSIX_CLASS = "posix-class",
    DOUBLE_STAR = "double-star",
    EMPTY_ALTERNATIVE = "empty-alternative",
    IMPOSSIBLE_VALUE = "impossible-value",
    OPEN_HOST = "open-host",
    STAR_IN_COMMAND = "star-in-command",
    OPEN_COMMAND = "open-command",
    ENV_NAME = "env-name",
    FACT_IN_ENV = "fact-in-env",
    UNKNOWN_CODE = "unknown-code",
    UNUSED_CODE = "unused-code",
}
