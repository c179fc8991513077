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
    let item = |name: &String| {
        if name.contains([',', '"']) && names.len() > 1 {
            format!("\"{}\"", name.replace('"', "\"\""))
        } else {
            name.clone()
        }
    };
    let list = crate::display::joined(names.iter().map(item), ",");
    if list.chars().all(|c| c.is_alphanumeric() || "_.,-".contains(c)) {
        list
    } else {
        format!("'{}'", list.replace('\'', r"'\''"))
    }
}
