//! `access --format html`. With Chromium on PATH, run `cargo test -- --ignored page::` too.

use std::fmt::Write;

use buildkite_gate_host::user::is_root;
use fastrand::Rng;

use crate::support::history::recorded;
use crate::support::*;

const PAGE: &str = "access --policy policy.toml --format html";
const POLICY: &str = "[[allow]] | name = 'ci' | anyone = true | queues = ['default', 'build-*'] | \
    [[allow]] | name = 'deploys' | teams = ['ops', 'sre'] | pipelines = 'deploy-*' | queues = 'production' | \
    [[allow]] | name = 'vault' | users = 'kim@example.com' | queues = 'vault' | \
    [[deny]] | name = 'no-temps' | teams = 'temps' | queues = 'build-gpu' | \
    [[deny]] | name = 'freeze' | queues = 'default' | branches = 'frozen' | unless.teams = 'sre'";

fn without_tags(html: &str) -> String {
    let pieces = html
        .split('<')
        .filter_map(|piece| Some(piece.split_once('>')?.1));
    pieces.collect::<String>().trim().to_owned()
}

/// What a screen reader says of each cell, by its row's and its column's heading.
fn cells(page: &str) -> impl Fn(&str, &str) -> String + use<> {
    let grid = page
        .split("<table id=\"grid\"")
        .nth(1)
        .unwrap()
        .split("</table>")
        .next()
        .unwrap();
    let rows: Vec<String> = grid.split("<tr>").skip(1).map(str::to_owned).collect();
    move |who, queue| {
        let column = rows[0]
            .split("</th>")
            .position(|cell| without_tags(cell) == queue)
            .expect(queue);
        let row = rows
            .iter()
            .find(|row| without_tags(row.split("</th>").next().unwrap()) == who)
            .expect(who);
        row.split("aria-label=\"")
            .nth(column)
            .unwrap()
            .split('"')
            .next()
            .unwrap()
            .to_owned()
    }
}

#[test]
fn each_cell_is_open_on_conditions_or_shut() {
    let scratch = Scratch::with(POLICY, "");
    let cell = cells(&scratch.run(PAGE).exits(0).stdout);
    for (who, queue, expected) in [
        ("anyone", "build-*", "open"),
        ("anyone", "build-gpu", "open"),
        ("anyone", "default", "on conditions"),
        ("anyone", "production", "shut"),
        ("anyone", "any other queue", "shut"),
        ("team ops", "production", "on conditions"),
        ("team ops", "vault", "shut"),
        ("team sre", "default", "open"),
        ("team temps", "build-*", "open"),
        ("team temps", "build-gpu", "shut"),
        ("user kim@example.com", "vault", "open"),
    ] {
        assert_eq!(cell(who, queue), expected, "{who} on {queue}");
    }
    scratch
        .run(&format!("{PAGE} --queue production --team ops"))
        .exits(0)
        .says("deploys")
        .omits("</span> sre<")
        .omits("<span>vault");
    scratch
        .run("access --policy policy.toml --log log")
        .exits(2);
}

#[test]
fn a_team_may_be_in_the_default_team_and_fit_a_pattern_of_emails() {
    let policy = "[[allow]] | teams = 'dev' | queues = 'a' | [[deny]] | teams = 'everyone' | queues = 'a' | \
        [[allow]] | users = '*@example.com' | queues = 'b'";
    let cell = cells(&Scratch::with(policy, "").run(PAGE).exits(0).stdout);
    assert_eq!(
        [cell("team dev", "a"), cell("team dev", "b")],
        ["on conditions"; 2]
    );
}

#[test]
fn a_shut_cell_admits_no_job_and_an_open_one_admits_all() {
    let (teams, queues) = (["a1", "a2", "b1"], ["p1", "p2", "q1"]);
    let conditions = [
        "teams = 'a1'",
        "teams = 'a*'",
        "teams = ['a2', 'b1']",
        "queues = 'p1'",
        "queues = 'p*'",
        "queues = '*1'",
        "pipelines = 'x'",
        "unless.teams = 'b*'",
        "unless.queues = 'p2'",
        "unless.pipelines = 'x'",
    ];
    let mut seen = std::collections::BTreeSet::new();
    for seed in 0..rounds(60) {
        let rng = &mut Rng::with_seed(seed);
        // This rule never matches, and gives each name a row or column.
        let mut lines =
            format!("[[deny]] | teams = {teams:?} | queues = {queues:?} | unless.teams = '*'");
        for _ in 0..rng.usize(1..5) {
            let mut chosen = rng.choose_multiple(conditions, 3);
            chosen.sort();
            chosen.dedup_by_key(|condition| condition.split(' ').next());
            let has_teams = chosen
                .iter()
                .any(|condition| condition.starts_with("teams"));
            let effect = if rng.u8(..3) == 0 { "deny" } else { "allow" };
            write!(
                lines,
                " | [[{effect}]] | {} | {}",
                if has_teams { "" } else { "anyone = true" },
                chosen.join(" | ")
            )
            .unwrap();
        }
        let (policy, cell) = (
            load(&toml(&lines)),
            cells(&Scratch::with(&lines, "").run(PAGE).exits(0).stdout),
        );
        for (team, queue) in teams
            .into_iter()
            .flat_map(|team| queues.map(|queue| (team, queue)))
        {
            let admits = ["x", "y"].map(|pipeline| {
                let job = job(&format!("BUILD_CREATOR_TEAMS={team}; AGENT_META_DATA_QUEUE={queue}; PIPELINE_SLUG={pipeline}"));
                allows(&policy, &job, NOW.parse().unwrap())
            });
            let said = cell(&format!("team {team}"), queue);
            match said.as_str() {
                "open" => assert_eq!(admits, [true; 2], "{team} on {queue}: {lines}"),
                "shut" => assert_eq!(admits, [false; 2], "{team} on {queue}: {lines}"),
                _ => {}
            }
            seen.insert(said);
        }
    }
    assert_eq!(seen.len(), 3);
}

const HOSTILE: &str = "<img src=x onerror=document.title='ran'>";

fn with_logs() -> Scratch {
    let dev = "BUILD_CREATOR_TEAMS=dev; BUILD_URL";
    let jobs = [
        String::new(),
        format!("{dev}=https://buildkite.com/acme/web/builds/1"),
        format!("{dev}=javascript:alert(1); PIPELINE_SLUG={HOSTILE}"),
        format!("{dev}=https://buildkite.com@evil.invalid/; PIPELINE_SLUG=deploy-b"),
        format!(
            "{dev}=https://a/\"onclick=\"b; BUILD_CREATOR_TEAMS={HOSTILE}; AGENT_META_DATA_QUEUE=</script>{HOSTILE}"
        ),
    ];
    let scratch = recorded("", jobs.map(|changes| job(&changes)));
    scratch.write(
        "policy.toml",
        toml(&POLICY.replace("'freeze'", &format!("\"</h3>{HOSTILE}\""))),
    );
    scratch
}

#[test]
fn logs_add_counts_blocked_jobs_and_unused_grants_and_their_text_stays_text() {
    let ran = with_logs()
        .run(&format!("{PAGE} --log log"))
        .exits(0)
        .omits("<img")
        .omits("javascript:")
        .omits("onclick");
    let (page, cell) = (&ran.stdout, cells(&ran.stdout));
    assert_eq!(cell("team ops", "production"), "on conditions, 1 job");
    assert_eq!(
        cell("team dev", "production"),
        "shut, 3 jobs, 3 would be blocked"
    );
    let links: Vec<_> = page
        .split("href=\"")
        .skip(1)
        .filter(|link| !link.starts_with('#'))
        .collect();
    assert!(
        links.len() == 1 && links[0].starts_with("https://buildkite.com/acme/web/builds/1\""),
        "{links:?}"
    );
    let unused = without_tags(
        page.split("id=\"unused\"")
            .nth(1)
            .unwrap()
            .split("<h2>")
            .next()
            .unwrap(),
    );
    assert!(
        unused.contains("\nci\n")
            && unused.contains("team sre on production")
            && !unused.contains("deploys"),
        "{unused}"
    );
}

#[test]
fn only_cells_with_blocked_or_unknown_jobs_are_marked() {
    let scratch = recorded(
        "",
        ["a", "b", "c"].map(|queue| job(&format!("AGENT_META_DATA_QUEUE={queue}"))),
    );
    let policy = "[[allow]] | anyone = true | queues = 'a' | branches = 'main' | [[allow]] | anyone = true | queues = 'b' | commands = 'x'";
    scratch.write("policy.toml", toml(policy));
    let ran = scratch
        .run(&format!("{PAGE} --log log"))
        .says("<td class=\"terms\"")
        .says("<td class=\"terms unknown\"")
        .says("<td class=\"shut blocked\"")
        .says("<td>kim@example.com (1)</td>")
        .omits(".terms {")
        .omits("refspec");
    assert_eq!(
        cells(&ran.stdout)("anyone", "b"),
        "on conditions, 1 job, 1 unknown"
    );
}

/// Opens the page, runs a script in it, and returns what the script logs.
fn in_chromium(scratch: &Scratch, flags: &str, script: &str) -> String {
    let page = scratch.run(&format!("{PAGE} {flags}")).exits(0).stdout;
    let script = format!(
        "const seen = [], log = (text) => seen.push(text), at = (id) => document.getElementById(id);
        const press = (key) => document.activeElement.dispatchEvent(new KeyboardEvent('keydown', {{key, bubbles: true}}));
        const type = (id, text) => {{ at(id).value = text; at(id).dispatchEvent(new Event('input')); }};
        {script}
        document.body.textContent = 'SEEN:' + seen.join('|') + ':SEEN';"
    );
    scratch.write(
        "page.html",
        page.replace("</body>", &format!("<script>{script}</script></body>")),
    );
    let sandbox = if is_root() { "--no-sandbox" } else { "" };
    let ran = scratch.shell(&format!(
        "HOME=$PWD chromium --headless {sandbox} --disable-gpu --disable-quic --no-first-run --disable-background-networking \
        --disable-component-update --disable-sync --host-resolver-rules='MAP * ~NOTFOUND' --user-data-dir=profile --dump-dom file://$PWD/page.html"
    ));
    let seen = ran.stdout.split("<body>SEEN:").nth(1).expect(&ran.text);
    seen.split(":SEEN").next().unwrap().to_owned()
}

#[test]
#[ignore = "needs chromium"]
fn the_page_works_by_keyboard_and_runs_nothing_from_a_job() {
    let script = "type('who', 'ops, sre'); type('queue', 'prod vault'); log(at('shown').value);
        document.querySelector('td[tabindex]').focus(); press('ArrowDown'); press('End'); press('ArrowLeft'); press('Enter');
        log(at('details').open); log(at('details-title').textContent); log(at('details-rules').textContent.includes('deploy-*'));
        at('close').click(); log(document.activeElement.tagName); log(document.querySelectorAll('td[tabindex]').length);
        type('who', ''); type('queue', ''); document.querySelectorAll('#grid td').forEach((cell) => { cell.click(); at('details').close(); });
        log(document.images.length + performance.getEntriesByType('resource').length); log(document.title);";
    assert_eq!(
        in_chromium(&with_logs(), "--log log", script),
        "2 of 8 rows, 2 of 7 queues|true|team sre on production: on conditions, 0 jobs|true|TD|1|0|Access review of policy.toml"
    );
}

#[test]
#[ignore = "needs chromium"]
fn the_page_holds_250_teams_and_50_queues() {
    let rule = |team: usize| {
        format!(
            "[[allow]] | teams = 'team-{team}' | queues = ['queue-{}', 'queue-{}']",
            team % 50,
            team * 7 % 50
        )
    };
    let scratch = Scratch::with(&Vec::from_iter((0..250).map(rule)).join(" | "), "");
    let script = "log(at('shown').value); type('queue', 'queue-49'); at('differs').click(); log(at('shown').value);";
    assert_eq!(
        in_chromium(&scratch, "", script),
        "251 of 251 rows, 51 of 51 queues|11 of 251 rows, 1 of 51 queues"
    );
}
