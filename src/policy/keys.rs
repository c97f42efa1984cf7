//! Every key of the policy format. The loader matches on these, so a key cannot be known and
//! ignored; the same lists give its "did you mean".

/// The keys of one kind of table.
pub trait Key: Copy + 'static {
    const ALL: &[Self];

    fn name(self) -> &'static str;

    fn parse(name: &str) -> Option<Self>;

    fn names() -> impl Iterator<Item = &'static str> {
        Self::ALL.iter().map(|key| key.name())
    }
}

macro_rules! keys {
    ($(#[$meta:meta])* $table:ident { $($variant:ident = $name:literal,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $table {
            $($variant,)*
        }

        impl Key for $table {
            const ALL: &[Self] = &[$(Self::$variant,)*];

            fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            fn parse(name: &str) -> Option<Self> {
                match name {
                    $($name => Some(Self::$variant),)*
                    _ => None,
                }
            }
        }
    };
}

keys! {
    /// The top level.
    TopKey {
        Version = "version",
        Mode = "mode",
        Organization = "organization",
        Contact = "contact",
        Groups = "groups",
        Defaults = "defaults",
        Allow = "allow",
        Deny = "deny",
        Audit = "audit",
    }
}

keys! {
    AuditKey {
        File = "file",
        Syslog = "syslog",
        Required = "required",
    }
}

keys! {
    /// What only a rule has, and not its `unless`.
    RuleKey {
        Name = "name",
        Message = "message",
        Starts = "starts",
        Expires = "expires",
        Anyone = "anyone",
        Unless = "unless",
    }
}

keys! {
    /// In a rule and in `[defaults]`.
    SwitchKey {
        AllowUnverified = "allow_unverified",
        AllowForks = "allow_forks",
        AllowSelfApproval = "allow_self_approval",
    }
}

keys! {
    /// A set of people: the creator in a rule or its `unless`, the approver in `approved_by`.
    PeopleKey {
        Teams = "teams",
        Users = "users",
    }
}

keys! {
    /// The other conditions of a rule or its `unless`.
    ConditionKey {
        ApprovedBy = "approved_by",
        Pipelines = "pipelines",
        PipelineIds = "pipeline_ids",
        PipelineTeams = "pipeline_teams",
        Queues = "queues",
        Clusters = "clusters",
        Sources = "sources",
        TriggeredFrom = "triggered_from",
        Branches = "branches",
        Tags = "tags",
        PullRequest = "pull_request",
        Repositories = "repositories",
        Plugins = "plugins",
        Commands = "commands",
        Env = "env",
        EnvSet = "env_set",
    }
}
