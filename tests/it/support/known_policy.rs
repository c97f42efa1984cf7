//! A made-up organization whose policy is known, and a month of builds that the policy admits.
//! The seed varies its size, names and habits.

use fastrand::Rng;
use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use crate::support::api::{Api, Builds};

const PRODUCT_TEAMS: [&str; 9] = [
    "web", "api", "mobile", "billing", "search", "data", "growth", "docs", "auth",
];

#[derive(Clone)]
pub struct Organization {
    seed: u64,
    teams: Vec<&'static str>,
    team_size: usize,
    builds: usize,
    pub ops: &'static str,
    pub approvers: &'static str,
    pub production: &'static str,
    pub branch: &'static str,
    pub deploys: Vec<String>,
    training: Vec<String>,
    ci: Vec<&'static str>,
    /// Otherwise the GPUs take only builds that someone started in person.
    gpu_takes_pushes: bool,
    /// Otherwise staging and approved deploys take only pushes.
    main_takes_any_source: bool,
}

impl Organization {
    pub fn new(seed: u64) -> Self {
        let rng = &mut Rng::with_seed(seed);
        let teams = PRODUCT_TEAMS[..rng.usize(3..=9)].to_vec();
        let deploy_prefix = rng.bool();
        let deploy = |team| {
            if deploy_prefix {
                format!("deploy-{team}")
            } else {
                format!("{team}-ship")
            }
        };
        let ops = rng.choice(["ops", "sre"]).unwrap();
        let training = rng
            .choice([["ml-train", "ml-eval"], ["train", "embeddings"]])
            .unwrap();
        Self {
            seed,
            team_size: rng.usize(4..15),
            builds: rng.usize(1500..4000),
            ops,
            approvers: rng.choice([ops, ops, "release"]).unwrap(),
            production: rng.choice(["production", "live"]).unwrap(),
            branch: rng.choice(["main", "master"]).unwrap(),
            deploys: teams[..rng.usize(2..=teams.len())]
                .iter()
                .map(deploy)
                .collect(),
            training: training.map(str::to_owned).into(),
            ci: ["default", "large", "macos"][..rng.usize(1..=3)].to_vec(),
            gpu_takes_pushes: rng.bool(),
            main_takes_any_source: rng.bool(),
            teams,
        }
    }

    pub fn policy(&self) -> String {
        let Self {
            ops,
            approvers,
            production,
            branch,
            deploys,
            training,
            ci,
            gpu_takes_pushes,
            ..
        } = self;
        let sources = if self.main_takes_any_source {
            ""
        } else {
            "sources = 'webhook'"
        };
        let main = format!("branches = '{branch}' | pipelines = {deploys:?} | {sources}");
        crate::support::toml(&format!(
            "[[allow]] | anyone = true | queues = {ci:?} \
            | [[allow]] | anyone = true | {main} | queues = 'staging' \
            | [[allow]] | teams = 'ml' | allow_unverified = {gpu_takes_pushes} | pipelines = {training:?} | queues = 'gpu' \
            | [[allow]] | teams = '{ops}' | pipelines = {deploys:?} | queues = '{production}' \
            | [[allow]] | approved_by.teams = '{approvers}' | {main} | queues = '{production}' \
            | [[allow]] | anyone = true | sources = 'schedule' | branches = '{branch}' | pipelines = 'nightly-backup' | queues = '{production}'"
        ))
    }

    pub fn api(&self) -> Api {
        let api = Api::new();
        let members = |team: &str| {
            String::from_iter((0..self.team_size).map(|number| format!("{team}{number} ")))
        };
        let teams = [self.teams.as_slice(), &[self.ops, "release", "ml"]].concat();
        let everyone = String::from_iter(teams.iter().map(|team| members(team)));
        api.members(&everyone)
            .team("all", "everyone", "visible", &everyone, "");
        for team in &teams {
            api.team(team, team, "visible", &members(team), "");
        }
        // Some are in a second team, which explains nothing.
        let guild = String::from_iter(teams.iter().map(|team| format!("{team}0 ")));
        api.team("guild", "guild", "visible", &guild, "");

        let (now, step) = (
            Timestamp::now(),
            SignedDuration::from_secs(29 * 86_400 / self.builds as i64),
        );
        let times = (1..=self.builds as i32)
            .map(|number| now - step * number)
            .collect();
        let organization = self.clone();
        let builds = Builds::new(
            times,
            Box::new(move |number, time| organization.build(number, time)),
        );
        api.clusters(&format!(
            "default large macos staging gpu {}",
            self.production
        ))
        .state()
        .builds = builds;
        api
    }

    fn build(&self, number: usize, time: Timestamp) -> Value {
        let rng = &mut Rng::with_seed(self.seed << 32 | number as u64);
        let member = |rng: &mut Rng, team: &str| {
            // Some people are far busier than others.
            let name = format!(
                "{team}{}",
                rng.usize(..self.team_size).min(rng.usize(..self.team_size))
            );
            json!({"id": format!("id-{name}"), "email": format!("{name}@example.com")})
        };
        let team = *rng.choice(&self.teams).unwrap();
        let topic = format!(
            "{}{number}",
            rng.choice(["feature/", "fix-", "try"]).unwrap()
        );
        let main_or_topic = if rng.u8(..3) == 0 {
            self.branch
        } else {
            &topic
        };
        let deploy = rng.choice(&self.deploys).unwrap().clone();
        let mut creator = member(rng, team);
        let mut approver = Value::Null;
        let mut steps = vec![*rng.choice(&self.ci).unwrap()];

        let (pipeline, source, branch) = match rng.usize(..100) {
            0..12 => {
                steps.push("staging");
                if rng.bool() {
                    approver = member(rng, self.approvers);
                    steps.extend(["block", self.production, "default"]);
                }
                let others = rng
                    .choice(["webhook", "webhook", "webhook", "ui", "trigger_job"])
                    .unwrap();
                (
                    deploy,
                    if self.main_takes_any_source {
                        others
                    } else {
                        "webhook"
                    },
                    self.branch,
                )
            }
            12..14 => {
                creator = member(rng, self.ops);
                steps.push(self.production);
                (
                    deploy,
                    "ui",
                    if rng.u8(..4) == 0 {
                        &topic
                    } else {
                        self.branch
                    },
                )
            }
            14..20 => {
                creator = member(rng, "ml");
                steps.push("gpu");
                let source = if self.gpu_takes_pushes && rng.u8(..5) > 0 {
                    "webhook"
                } else {
                    "ui"
                };
                (
                    rng.choice(&self.training).unwrap().clone(),
                    source,
                    main_or_topic,
                )
            }
            20 => {
                steps.push(self.production);
                ("nightly-backup".into(), "schedule", self.branch)
            }
            21 => ("nightly-tests".into(), "schedule", self.branch),
            22..26 => (deploy, "webhook", topic.as_str()),
            26..30 => (
                team.into(),
                rng.choice(["ui", "api"]).unwrap(),
                main_or_topic,
            ),
            30..36 => {
                creator = Value::Null;
                (team.into(), "webhook", topic.as_str())
            }
            36..40 => {
                creator = member(rng, self.approvers);
                ("infra".into(), "webhook", main_or_topic)
            }
            _ => (
                format!("{team}{}", rng.choice(["", "-lib"]).unwrap()),
                "webhook",
                main_or_topic,
            ),
        };
        json!({
            "id": format!("build-{number}"), "created_at": time, "source": source, "branch": branch, "creator": creator,
            "web_url": format!("https://buildkite.com/acme/{pipeline}/builds/{number}"),
            "triggered_from": {"build_pipeline_slug": team},
            "pipeline": {"id": pipeline, "slug": pipeline, "default_branch": self.branch,
                "repository": format!("git@github.com:acme/{pipeline}.git")},
            "jobs": crate::support::month::jobs(&steps, number, time, &approver),
        })
    }
}
