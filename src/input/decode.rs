//! Bytes as editors save them, to text.

use std::borrow::Cow;

use anyhow::{Result, anyhow, bail, ensure};

/// Reads UTF-8 or UTF-16, drops a byte-order mark and turns CRLF into LF. Any other encoding is
/// refused: a guess could change what a pattern matches.
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>> {
    let text: Cow<str> = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] | [1..=255, 0, 0, 0, ..] | [0, 0, 0, 1..=255, ..] => {
            bail!("its encoding is UTF-32; save it as UTF-8")
        }
        [0xFF, 0xFE, ..] | [1..=255, 0, ..] => utf16(bytes, u16::from_le_bytes)?.into(),
        [0xFE, 0xFF, ..] | [0, 1..=255, ..] => utf16(bytes, u16::from_be_bytes)?.into(),
        _ => str::from_utf8(bytes).map(Cow::from).map_err(|error| {
            let valid = bytes.iter().take(error.valid_up_to());
            let line = 1 + valid.filter(|&&byte| byte == b'\n').count();
            anyhow!("line {line} is not UTF-8 (is its encoding Latin-1 or Windows-1252?); save it as UTF-8")
        })?,
    };
    if text.starts_with('\u{feff}') || text.contains('\r') {
        return Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").into());
    }
    Ok(text)
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String> {
    const DAMAGED: &str = "it looks like UTF-16 but is cut short or damaged; save it as UTF-8";
    let (pairs, rest) = bytes.as_chunks();
    ensure!(rest.is_empty(), DAMAGED);
    char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<_, _>>().map_err(|_| anyhow!(DAMAGED))
}
