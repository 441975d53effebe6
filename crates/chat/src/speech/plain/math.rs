//! LaTeX formulas, as the signs that they stand for. Words for them would suit only one language.

use super::ahead::Ahead;

const DELIMITERS: [(&str, &str); 3] = [(r"\(", r"\)"), (r"\[", r"\]"), ("$$", "$$")];
const SIGNS: &str = "times × cdot · div ÷ pm ± mp ∓ le ≤ leq ≤ ge ≥ geq ≥ ne ≠ neq ≠ approx ≈ sim ~ \
    equiv ≡ infty ∞ sum ∑ prod ∏ int ∫ partial ∂ nabla ∇ in ∈ cup ∪ cap ∩ subset ⊂ to → rightarrow → \
    Rightarrow ⇒ implies ⇒ leftarrow ← circ ° degree ° angle ∠ ldots … cdots … dots … alpha α beta β \
    gamma γ delta δ epsilon ε varepsilon ε zeta ζ eta η theta θ kappa κ lambda λ mu μ nu ν xi ξ pi π \
    rho ρ sigma σ tau τ phi φ varphi φ chi χ psi ψ omega ω Gamma Γ Delta Δ Theta Θ Lambda Λ Pi Π \
    Sigma Σ Phi Φ Omega Ω lt < gt > notin ∉ subseteq ⊆";
/// These are said as they are spelt.
const FUNCTIONS: [&str; 12] = [
    "sin", "cos", "tan", "log", "ln", "exp", "lim", "min", "max", "det", "mod", "gcd",
];
const MAX_DEPTH: usize = 16;

/// The length of the formula at the start of `ahead`, and what to say for it. `None` asks for more
/// text, and a length of 0 means that none starts here.
pub fn read(ahead: Ahead) -> Option<(usize, String)> {
    for (open, close) in DELIMITERS {
        if ahead.starts_with(open)? {
            let inside = &ahead.text[open.len()..];
            return match inside.find(close) {
                Some(end) => Some((open.len() + end + close.len(), spoken(&inside[..end]))),
                None => ahead.is_all.then(|| (open.len(), String::new())),
            };
        }
    }
    let end = if ahead.text.starts_with('$') {
        closing_dollar(ahead)?
    } else {
        0
    };
    Some(match end {
        0 => (0, String::new()),
        _ => (end + 1, spoken(&ahead.text[1..end])),
    })
}

/// 0 if the dollar is a currency. That shows at the first word, so that a price never holds speech up.
fn closing_dollar(ahead: Ahead) -> Option<usize> {
    let is_price = ahead.char_at(1)?.is_ascii_digit();
    let (mut at, mut previous, mut letters, mut braces) = (1, ' ', 0, 0);
    loop {
        let next = ahead.char_at(at)?;
        let ends_clause = ".!?".contains(previous) || (is_price && ",;:".contains(previous));
        match next {
            '$' if previous == ' ' || ahead.char_at(at + 1)?.is_ascii_digit() => return Some(0),
            '$' => return Some(at),
            '\n' => return Some(0),
            ',' | ';' | ')' if at == 1 => return Some(0),
            ' ' if at == 1 || ends_clause => return Some(0),
            '\\' if ahead.char_at(at + 1)? != '\n' => {
                let end = ahead.run_end(at + 1, |it| it.is_ascii_alphabetic())?;
                (at, previous, letters) =
                    (end.max(at + 1 + ahead.char_at(at + 1)?.len_utf8()), 'a', 0);
                continue;
            }
            '{' => braces += 1,
            '}' => braces -= 1,
            _ => {}
        }
        letters = if next.is_alphabetic() { letters + 1 } else { 0 };
        if letters > 2 + usize::from(!is_price) && braces == 0 {
            return Some(0);
        }
        (at, previous) = (at + next.len_utf8(), next);
    }
}

fn spoken(mut formula: &str) -> String {
    let mut text = String::new();
    while !formula.is_empty() {
        add_term(&mut text, &mut formula, 0);
    }
    text.trim().to_owned()
}

/// The digits of two terms must not read as one number, as in a mixed fraction.
fn add_term(text: &mut String, rest: &mut &str, depth: usize) {
    let is_group = rest.starts_with(['{', '\\']);
    let term = term(rest, depth);
    let is_digit = |it: char| it.is_ascii_digit();
    if is_group && text.ends_with(is_digit) && term.starts_with(is_digit) {
        text.push(' ');
    }
    *text += &term;
}

/// Reads a character, a group or a command with its arguments.
fn term(rest: &mut &str, depth: usize) -> String {
    let mut characters = rest.chars();
    let Some(first) = characters.next() else {
        return String::new();
    };
    *rest = characters.as_str();
    match first {
        '{' | '^' | '\\' if depth == MAX_DEPTH => String::new(),
        '{' => {
            let mut text = String::new();
            while !rest.is_empty() && !rest.starts_with('}') {
                add_term(&mut text, rest, depth + 1);
            }
            *rest = rest.strip_prefix('}').unwrap_or(rest);
            text
        }
        '^' => match operand(rest, depth).as_str() {
            "2" => "²".into(),
            "3" => "³".into(),
            "°" => "°".into(),
            power => format!("^{power}"),
        },
        '\\' => command(rest, depth),
        '}' | '_' => String::new(),
        '&' | '~' => " ".into(),
        _ => first.into(),
    }
}

/// In brackets, if it is more than a number or a name.
fn operand(rest: &mut &str, depth: usize) -> String {
    *rest = rest.trim_start();
    let text = term(rest, depth + 1);
    match text.trim() {
        text if text.contains([' ', '+', '-', '/']) => format!("({text})"),
        text => text.to_owned(),
    }
}

fn command(rest: &mut &str, depth: usize) -> String {
    let length = rest.find(|it: char| !it.is_ascii_alphabetic());
    let name;
    (name, *rest) = rest.split_at(length.unwrap_or(rest.len()));
    match name {
        "" => {
            let mut characters = rest.chars();
            let sign = characters.next().filter(|it| "%$#&".contains(*it));
            *rest = characters.as_str();
            sign.unwrap_or(' ').into()
        }
        "frac" | "dfrac" | "tfrac" => {
            let (above, below) = (operand(rest, depth), operand(rest, depth));
            // A factor that follows is no part of the denominator.
            let gap = if rest.starts_with(char::is_alphanumeric) {
                " "
            } else {
                ""
            };
            format!("{above}/{below}{gap}")
        }
        "sqrt" => {
            let degree = rest.strip_prefix('[').and_then(|it| it.split_once(']'));
            *rest = degree.map_or(*rest, |(_, after)| after);
            match (degree, operand(rest, depth)) {
                (Some((degree, _)), base) => {
                    format!("{base}^(1/{})", degree.replace(['\\', '{', '}'], ""))
                }
                (None, base) => format!("√{base}"),
            }
        }
        "begin" | "end" => {
            operand(rest, depth);
            " ".into()
        }
        "quad" | "qquad" => " ".into(),
        _ if FUNCTIONS.contains(&name) => format!("{name} "),
        // The others set a style, and their argument is said.
        _ => {
            let mut signs = SIGNS.split(' ').skip_while(|&word| word != name);
            signs.nth(1).unwrap_or_default().to_owned()
        }
    }
}
