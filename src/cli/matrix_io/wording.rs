//! Pieces of messages that the readers share.

/// Text from a file, cut short and made safe for a terminal.
pub(super) fn excerpt(text: &str) -> String {
    const LONGEST: usize = 32;
    let mut shown = String::new();
    for character in text.chars().take(LONGEST) {
        match character {
            '"' | '\'' | '\\' => shown.push(character),
            _ => shown.extend(character.escape_debug()),
        }
    }
    if text.chars().nth(LONGEST).is_some() {
        shown.push('…');
    }
    shown
}

/// A list of names as it would be typed after a flag.
pub(super) fn as_argument(names: &[String]) -> String {
    let item = |name: &String| match name.contains([',', '"']) && names.len() > 1 {
        true => format!("\"{}\"", name.replace('"', "\"\"")),
        false => name.clone(),
    };
    let list = crate::display::joined(names.iter().map(item), ",");
    match list.chars().all(|c| c.is_alphanumeric() || "_.,-".contains(c)) {
        true => list,
        false => format!("'{}'", list.replace('\'', r"'\''")),
    }
}
