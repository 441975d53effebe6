//! The Unicode noncharacters that follow users' text through a template.

/// Follows the first character of what is, or may become, the text of a control token.
pub const ESCAPE: char = '\u{fdd0}';
/// Stands on both sides of a media item's number.
pub const MEDIA: char = '\u{fdd1}';
/// Where a continued message, and so the prompt, ends.
pub const OPEN_END: char = '\u{fdd2}';
/// Comes before a mark that was in the text to begin with.
pub const LITERAL: char = '\u{fdd3}';

/// The first byte of every mark in UTF-8.
pub const MARK_LEAD: u8 = 0xef;

pub fn is_mark(letter: char) -> bool {
    (ESCAPE..=LITERAL).contains(&letter)
}
