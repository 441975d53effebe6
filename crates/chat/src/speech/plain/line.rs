//! The Markdown at the start of a line.

use super::ahead::Ahead;

#[derive(Clone, Copy, PartialEq)]
pub struct Fence {
    mark: char,
    length: usize,
}

impl Fence {
    pub fn is_closed_by(self, line: &str) -> bool {
        let line = line.trim();
        line.len() >= self.length && line.chars().all(|it| it == self.mark)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum LineStart {
    /// This many bytes that nobody says. More markup may follow them.
    Markup(usize),
    Item {
        number: u32,
        length: usize,
    },
    Fence(Fence),
    TableRow,
    Words,
}

/// `None` asks for more text.
pub fn classify(ahead: Ahead, last_item_number: u32, is_in_table: bool) -> Option<LineStart> {
    let first = ahead.char_at(0)?;
    let is_blank_at = |index| Some(ahead.char_at(index)?.is_whitespace());
    let markup_if = |is_markup, length| {
        if is_markup {
            LineStart::Markup(length)
        } else {
            LineStart::Words
        }
    };
    Some(match first {
        ' ' | '\t' if is_in_table => {
            let indent = ahead.run_end(0, |it| it == ' ' || it == '\t')?;
            match ahead.char_at(indent)? {
                '|' => LineStart::TableRow,
                _ => LineStart::Markup(indent),
            }
        }
        _ if first.is_whitespace() => LineStart::Markup(first.len_utf8()),
        '|' => LineStart::TableRow,
        '>' => markup_if(is_blank_at(ahead.run_end(0, |it| it == '>')?)?, 1),
        '#' => {
            let end = ahead.run_end(0, |it| it == '#')?;
            markup_if(is_blank_at(end)?, end)
        }
        '`' | '~' => {
            let length = ahead.run_end(0, |it| it == first)?;
            let end = ahead.run_end(length, |it| length >= 3 && it != '\n' && it != first)?;
            // Three backticks also make inline code, if they are closed on their line.
            if length < 3 || ahead.char_at(end)? == first {
                return Some(LineStart::Words);
            }
            LineStart::Fence(Fence {
                mark: first,
                length,
            })
        }
        '-' | '*' | '+' | '_' | '=' | '•' => {
            let end = ahead.run_end(0, |it| it == first || it == ' ' || it == '\r')?;
            let is_rule = ahead.char_at(end)? == '\n';
            let is_bullet = !"_=".contains(first) && is_blank_at(first.len_utf8())?;
            markup_if(
                is_rule || is_bullet,
                if is_rule { end } else { first.len_utf8() },
            )
        }
        '[' => {
            let mut is_box = false;
            for checkbox in ["[ ] ", "[x] ", "[X] "] {
                is_box |= ahead.starts_with(checkbox)?;
            }
            markup_if(is_box, 3)
        }
        '0'..='9' => {
            let end = ahead.run_end(0, |it| it.is_ascii_digit())?;
            // A number that continues no list is part of what is said.
            let number = (ahead.text[..end].parse().ok())
                .filter(|&number: &u32| (1..=last_item_number.saturating_add(1)).contains(&number));
            match number {
                Some(number)
                    if ".)".contains(ahead.char_at(end)?) && ahead.char_at(end + 1)? == ' ' =>
                {
                    LineStart::Item {
                        number: number.max(last_item_number),
                        length: end + 1,
                    }
                }
                _ => LineStart::Words,
            }
        }
        _ => LineStart::Words,
    })
}
