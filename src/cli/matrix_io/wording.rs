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
