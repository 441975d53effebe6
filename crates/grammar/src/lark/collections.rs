//! The grammar of an object's members and of an array's items.

use super::source::{Part, Source};

/// A rule's parameter has a bit for each member that has been written.
const MAX_TRACKED: usize = 64;
/// A greater count is as good as no bound.
const MAX_COUNT: u64 = 100_000;

#[derive(Default)]
pub struct Members {
    /// Each is the parts of one member, as text: a rule for each would be slow to read.
    pub required: Vec<String>,
    /// Whether the required ones keep their order.
    pub is_ordered: bool,
    pub optional: Vec<String>,
    /// Those that may come any number of times.
    pub repeated: Vec<String>,
}

impl Members {
    /// In any order, and each once.
    pub fn write(self, source: &mut Source, separator: &str) -> Part {
        let separator = if separator.is_empty() {
            String::new()
        } else {
            source.pattern(separator).to_string()
        };
        let required = self.required.len().min(MAX_TRACKED);
        let mut tracked = [self.required, self.optional].concat();
        let past_limit = tracked.split_off(tracked.len().min(MAX_TRACKED));
        let repeated = [past_limit, self.repeated].concat();
        let repeated = (!repeated.is_empty()).then(|| source.rule(&repeated.join("|")));
        let some = match (&tracked[..], repeated) {
            ([], None) => return source.rule(""),
            ([], Some(any)) => format!("{any} ({separator} {any})*"),
            ([only], None) => only.clone(),
            _ => {
                let (next, rest) = (source.reserve(), source.reserve());
                let member = |(bit, member): (usize, &String)| {
                    let mut condition = format!("bit_clear({bit})");
                    if self.is_ordered && (1..required).contains(&bit) {
                        condition = format!("and({condition},bit_set({}))", bit - 1);
                    }
                    format!("{member} {rest}::set_bit({bit})%if {condition}")
                };
                let mut members: Vec<_> = tracked.iter().enumerate().map(member).collect();
                members.extend(repeated.map(|any| format!("{any} {rest}::_")));
                source.define(format_args!("{next}::_"), &members.join("|"));

                let may_end = (required > 0).then(|| format!("%if is_ones([0:{required}])"));
                let may_go_on = format!("%if not(is_ones([0:{}]))", tracked.len());
                let may_go_on = if repeated.is_none() { &may_go_on } else { "" };
                let may_end = may_end.unwrap_or_default();
                let body = format!("\"\"{may_end}|{separator} {next}::_ {may_go_on}");
                source.define(format_args!("{rest}::_"), &body);
                format!("{next}::0x0")
            }
        };
        let count = if required == 0 { "?" } else { "" };
        source.rule(&format!("({some}){count}"))
    }
}

pub struct Items {
    /// The first ones.
    pub prefix: Vec<Part>,
    /// Any after them.
    pub rest: Option<Part>,
    pub least: u64,
    pub most: Option<u64>,
}

impl Items {
    /// `None` if there cannot be enough.
    pub fn write(mut self, source: &mut Source, separator: &str) -> Option<Part> {
        let least = self.least.min(MAX_COUNT);
        let mut most = self.most.filter(|&most| most <= MAX_COUNT);
        if self.rest.is_none() {
            most = Some(most.unwrap_or(u64::MAX).min(self.prefix.len() as u64));
        }
        if most.is_some_and(|most| most < least) {
            return None;
        }
        self.prefix
            .extend(self.rest.filter(|_| self.prefix.is_empty()));
        self.prefix
            .truncate(most.map_or(usize::MAX, |most| most as usize));
        let separator = if separator.is_empty() {
            String::new()
        } else {
            source.pattern(separator).to_string()
        };

        let listed = self.prefix.len() as u64;
        let mut tail = match (self.rest, most.map(|most| most - listed)) {
            (None, _) | (_, Some(0)) => source.rule(""),
            (Some(item), more) => {
                let more = more.map(|it| it.to_string()).unwrap_or_default();
                let count = format!("{{{},{more}}}", least.saturating_sub(listed));
                source.rule(&format!("({separator} {item}){count}"))
            }
        };
        for (index, item) in self.prefix.iter().enumerate().rev() {
            let separator = if index == 0 { "" } else { &separator };
            let count = if index as u64 >= least { "?" } else { "" };
            tail = source.rule(&format!("({separator} {item} {tail}){count}"));
        }
        Some(tail)
    }
}
