#![no_main]

use buildkite_gate::host::config::Config;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let home = Some("/home".as_ref());
    let config = Config::parse(bytes, home);
    assert!(
        config
            .iter()
            .flat_map(|config| &config.hooks_path)
            .all(|path| path.is_absolute())
    );
    // The token's line changes nothing that is kept or said.
    let with_token = Config::parse(&[bytes, b"\ntoken=\"secret\"\n"].concat(), home);
    assert_eq!(
        format!("{:?}", config.map_err(|error| error.to_string())),
        format!("{:?}", with_token.map_err(|error| error.to_string()))
    );
});
