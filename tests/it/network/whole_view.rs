//! A sync never stores a partial view of the directory.

use fastrand::Rng;
use serde_json::{Value, json};

use crate::support::api::{Api, Fault};
use crate::support::*;

const DENY_VAULT: &str =
    "[[allow]] | anyone = true | [[deny]] | name = 'no-vault' | teams = 'vault'";

fn stored(scratch: &Scratch) -> Value {
    serde_json::from_str(&scratch.read("state/directory.json")).unwrap()
}

#[test]
fn nobody_who_was_there_throughout_is_lost_from_any_list() {
    let names: String = (0..230).map(|number| format!("u{number} ")).collect();
    let pipelines = names.replace(' ', "=read_only ");
    for seed in 0..rounds(25) {
        let (rng, api, scratch) = (&mut Rng::with_seed(seed), Api::new(), with_directory(""));
        api.members(&names)
            .team("0", "vault", "secret", &names, &pipelines);
        // At three moments, the first entry of every long list goes. Sometimes a new one comes.
        for (request, number) in rng.choose_multiple(1..22, 3).into_iter().zip(0..) {
            let place = rng.bool().then(|| rng.usize(5..200));
            let change = move |list: &mut Vec<Value>| {
                let gone = list.remove(0);
                let new = serde_json::from_str(
                    &gone
                        .to_string()
                        .replace("id-u", &format!("id-new{number}-")),
                )
                .unwrap();
                place.inspect(|&place| list.insert(place, new));
            };
            api.state().changes.insert(
                request,
                Box::new(move |lists| {
                    lists
                        .values_mut()
                        .filter(|list| list.len() > 100)
                        .for_each(change)
                }),
            );
        }
        api.sync(&scratch, "--access-levels").exits(0);
        let snapshot = stored(&scratch);
        let team = &snapshot["teams"][0];
        let names_at = |places: &Value, list: &Value| {
            Vec::from_iter(
                places
                    .as_array()
                    .unwrap()
                    .iter()
                    .map(|place| list[place.as_u64().unwrap() as usize].to_string()),
            )
            .concat()
        };
        let (members, pipelines) = (
            names_at(&team["members"], &snapshot["members"]),
            names_at(&team["read"], &snapshot["pipelines"]),
        );
        for number in 3..230 {
            assert!(
                members.contains(&format!("\"id-u{number}\""))
                    && pipelines.contains(&format!("\"u{number}\"")),
                "seed {seed}: u{number}"
            );
        }
    }
}

#[test]
fn a_deleted_team_and_a_missing_role_do_not_end_a_sync() {
    let (api, scratch) = (Api::new(), with_directory(""));
    api.members("kim lee")
        .team("1", "old", "visible", "kim", "")
        .team("2", "ops", "secret", "kim", "");
    for list in ["members", "teams/2/members"] {
        api.state().lists.get_mut(list).unwrap()[0]
            .as_object_mut()
            .unwrap()
            .remove("role");
    }
    api.fail([3], Fault::Reply(404, Vec::new(), String::new()))
        .sync(&scratch, "")
        .exits(78)
        .says("HTTP 404");
    api.fail([], Fault::Stall).state().changes.insert(
        3,
        Box::new(|lists| {
            lists.get_mut("teams").unwrap().remove(0);
            lists.remove("teams/1/members");
        }),
    );
    api.sync(&scratch, "")
        .exits(0)
        .says("old was deleted meanwhile")
        .says("2 members, 1 team");
    assert_eq!(stored(&scratch)["teams"][0]["members"], json!([0]));
}

#[test]
fn retry_after_is_honoured() {
    let (api, scratch) = (Api::new(), with_directory(""));
    let later = |status| {
        Fault::Reply(
            status,
            vec![("Retry-After", "1".into())],
            r#"{"reset": 0}"#.into(),
        )
    };
    api.members("kim")
        .fail([1], later(503))
        .sync(&scratch, "")
        .exits(0)
        .says("again in 1.0 s");
    api.fail([1], later(429))
        .sync(&scratch, "")
        .exits(0)
        .says("waiting 1 s");
}

#[test]
fn a_token_that_hides_a_secret_team_of_a_deny_rule_is_refused() {
    let (api, scratch) = (Api::new(), with_directory(DENY_VAULT));
    let as_user =
        |name: &str| api.state().token["user"] = json!({"email": format!("{name}@example.com")});
    api.members("kim* lee")
        .team("1", "vault", "secret", "kim", "")
        .team("2", "other", "secret", "kim", "");
    as_user("KIM");
    api.sync(&scratch, "").exits(0).omits("warning");

    as_user("lee");
    api.state().lists.get_mut("teams").unwrap().pop();
    api.sync(&scratch, "").exits(0).says("not an administrator");
    let before = stored(&scratch);
    api.state().lists.get_mut("teams").unwrap().pop();
    api.sync(&scratch, "")
        .exits(78)
        .says("secret team \"vault\", by which rule \"no-vault\"");
    api.members("")
        .sync(&scratch, "")
        .exits(78)
        .says("no members");
    assert_eq!(stored(&scratch), before);

    // To an administrator, a team that does not show has been deleted.
    as_user("kim");
    api.members("kim* lee").sync(&scratch, "").exits(0);
}

#[test]
fn someone_who_is_not_in_the_snapshot_may_be_in_any_secret_team() {
    let api = Api::new();
    api.members("kim lee")
        .team("1", "vault", "secret", "kim", "")
        .team("2", "dev", "visible", "lee", "");
    let new = "BUILD_CREATOR_EMAIL=new@example.com";
    for (lines, changes, status) in [
        (DENY_VAULT, new, 77),
        (DENY_VAULT, "BUILD_CREATOR_EMAIL=lee@example.com", 0),
        (DENY_VAULT, &format!("{new}; SOURCE=webhook"), 0),
        (DENY_VAULT, "-BUILD_CREATOR_EMAIL; SOURCE=schedule", 0),
        (&DENY_VAULT.replace("= 'vault'", "= 'dev'"), new, 0),
        ("[[allow]] | anyone = true | unless.teams = 'v*'", new, 77),
        ("[[allow]] | teams = 'vault'", new, 77),
    ] {
        let scratch = with_directory(&format!("audit.file = 'log' | {lines}"));
        api.sync(&scratch, "").exits(0);
        scratch.write_job(&job(&format!("BUILD_CREATOR_TEAMS=; {changes}")));
        scratch.hook("pre-bootstrap").exits(status);
        scratch
            .run("replay --policy policy.toml --log log")
            .exits(0);
    }
    let scratch = with_directory(DENY_VAULT);
    scratch
        .run("check --policy policy.toml --pipeline a --queue b --user new@example.com --role non-member --role secret:vault")
        .exits(77)
        .says("may be in any secret team");
}
