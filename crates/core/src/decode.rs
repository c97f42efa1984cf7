//! Turns bytes, as editors save them, into text.

use std::borrow::Cow;

use crate::Error;

/// Reads UTF-8 or UTF-16, drops a byte-order mark and turns CRLF into LF.
///
/// # Errors
///
/// Fails for any other encoding, because a guess could change what a pattern matches.
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, Error> {
    // Each encoding shows by its byte-order mark, or by the zeros around a first ASCII character.
    let text: Cow<str> = match bytes {
        [0xFF, 0xFE, 0, 0, ..]
        | [0, 0, 0xFE, 0xFF, ..]
        | [1..=255, 0, 0, 0, ..]
        | [0, 0, 0, 1..=255, ..] => {
            return Err(Error::new("its encoding is UTF-32; save it as UTF-8"));
        }
        [0xFF, 0xFE, ..] | [1..=255, 0, ..] => utf16(bytes, u16::from_le_bytes)?.into(),
        [0xFE, 0xFF, ..] | [0, 1..=255, ..] => utf16(bytes, u16::from_be_bytes)?.into(),
        _ => utf8(bytes)?.into(),
    };
    if text.starts_with('\u{feff}') || text.contains('\r') {
        let without_mark = text.trim_start_matches('\u{feff}');
        return Ok(without_mark.replace("\r\n", "\n").into());
    }
    Ok(text)
}

fn utf8(bytes: &[u8]) -> Result<&str, Error> {
    str::from_utf8(bytes).map_err(|error| {
        let valid = bytes.iter().take(error.valid_up_to());
        let line = 1 + valid.filter(|&&byte| byte == b'\n').count();
        Error::new(format!(
            "line {line} is not UTF-8 (is its encoding Latin-1 or Windows-1252?); save it as UTF-8"
        ))
    })
}

fn utf16(bytes: &[u8], to_unit: fn([u8; 2]) -> u16) -> Result<String, Error> {
    let (pairs, odd_byte) = bytes.as_chunks();
    let units = pairs.iter().copied().map(to_unit);
    match char::decode_utf16(units).collect() {
        Ok(text) if odd_byte.is_empty() => Ok(text),
        _ => Err(Error::new(
            "it looks like UTF-16 but is cut short or damaged; save it as UTF-8",
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn utf8_and_utf16_give_the_same_text() {
        for bytes in [
            &b"\xEF\xBB\xBFa\r\n"[..],
            b"\xFF\xFEa\0\n\0",
            b"\0a\0\r\0\n",
        ] {
            assert_eq!(decode(bytes).unwrap(), "a\n");
        }
    }

    #[test]
    fn other_encodings_are_named() {
        for (bytes, cause) in [
            (&b"a\n\xE9"[..], "line 2 is not UTF-8"),
            (b"a\0\0\0", "UTF-32"),
            (b"a\0b", "cut short"),
        ] {
            assert!(decode(bytes).unwrap_err().to_string().contains(cause));
        }
    }
}
