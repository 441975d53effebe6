//! minijinja, set up to render as Python's Jinja does in Hugging Face's `transformers`.

mod bounded;
mod errors;
mod indent;
mod json;
mod methods;
mod python;
mod source;

use std::io;

use minijinja::syntax::SyntaxConfig;
use minijinja::value::{Serde, ValueKind};
use minijinja::{AutoEscape, Environment, Error, Value};

use super::ChatError;
use errors::{MAX_TEXT_BYTES, failure};

use errors::{describe, render_error};
pub(super) use json::to_json_text;

const TEMPLATE_NAME: &str = "chat_template";

/// One fuel buys one instruction or 64 bytes, so this much is gone in a few hundredths of a second.
const BASE_FUEL: u64 = 1_000_000;
const MAX_FUEL: u64 = 500_000_000;

/// The size of a render's input, which sets how much work the template may do.
#[derive(Clone, Copy, Default)]
pub(super) struct Workload {
    pub messages: usize,
    pub bytes: usize,
}

impl Workload {
    /// Some real templates scan all messages, or copy all text, once for each message.
    fn fuel(self) -> u64 {
        let [messages, bytes] = [self.messages, self.bytes].map(|n| (n as u64).min(MAX_FUEL));
        let linear = 2000 * messages + 50 * bytes;
        let quadratic = messages * (16 * messages + bytes / 16);
        (BASE_FUEL + linear + quadratic).min(MAX_FUEL)
    }
}

/// A compiled template.
pub struct Jinja {
    environment: Environment<'static>,
    source: String,
}

impl Jinja {
    pub fn new(source: &str) -> Result<Self, ChatError> {
        let invalid = |error: Error| {
            let line = error
                .line()
                .and_then(|line| source.lines().nth(line.checked_sub(1)?));
            let hint = if line.is_some_and(|line| line.contains('\u{a0}')) {
                "; that line has a no-break space, U+00A0"
            } else {
                ""
            };
            ChatError::InvalidTemplate(describe(&error) + hint)
        };
        let mut environment = environment().map_err(invalid)?;
        let prepared = source::prepare(source, environment.syntax()).map_err(invalid)?;
        (environment.add_template_owned(TEMPLATE_NAME, prepared)).map_err(invalid)?;
        Ok(Self {
            environment,
            source: source.to_owned(),
        })
    }

    pub fn source(&self) -> &str {
        &self.source
    }

    /// Whether the template uses a variable that it is given.
    pub(super) fn reads(&self, variable: &str) -> bool {
        let template = self.environment.get_template(TEMPLATE_NAME);
        self.source.contains(variable)
            && template.is_ok_and(|it| it.undeclared_variables(false).contains(variable))
    }

    /// Renders with exactly these variables; nothing is adapted or protected.
    pub fn render_json(&self, variables: &serde_json::Value) -> Result<String, ChatError> {
        let workload = Workload {
            messages: variables["messages"].as_array().map_or(0, Vec::len),
            bytes: variables.to_string().len(),
        };
        self.render(Serde(variables).into(), workload)
    }

    pub(super) fn render(&self, variables: Value, workload: Workload) -> Result<String, ChatError> {
        // Fuel is a setting of the environment, whose clone shares the compiled template.
        let mut environment = self.environment.clone();
        environment.set_fuel(Some(workload.fuel()));
        let mut output = LimitedOutput(Vec::with_capacity(workload.bytes));
        (environment.get_template(TEMPLATE_NAME))
            .and_then(|template| template.render_captured_to(variables, &mut output))
            .map_err(render_error)?;
        String::from_utf8(output.0).map_err(|error| ChatError::Render(error.to_string()))
    }
}

fn environment() -> Result<Environment<'static>, Error> {
    let mut environment = Environment::new();
    let mut syntax = SyntaxConfig::builder();
    environment.set_syntax(syntax.trim_blocks(true).lstrip_blocks(true).build()?);
    environment.set_debug(false);
    environment.set_auto_escape_callback(|_| AutoEscape::None);
    environment.set_formatter(|output, _, value| Ok(output.write_str(&python::str(value)?)?));
    environment.set_unknown_method_callback(methods::call);
    minijinja_contrib::add_to_environment(&mut environment);

    environment.add_filter(bounded::FILTER, bounded::filter);
    environment.add_filter("indent", indent::filter);
    environment.add_filter("tojson", json::filter);
    environment.add_filter("trim", methods::trim);
    environment.add_filter("string", |value: &Value| {
        python::str(value).map(Value::from)
    });
    environment.add_test("iterable", is_iterable);
    environment.add_test("sequence", is_iterable);
    environment.add_function("raise_exception", |message: &Value| {
        Err::<Value, _>(failure(message.to_string()))
    });
    environment.add_function("strftime_now", |format: &str| {
        jiff::fmt::strtime::format(format, &jiff::ZonedDateTime::now())
            .map_err(|error| failure(error.to_string()))
    });
    Ok(environment)
}

/// In Python `None` is not iterable, and strings and dicts count as sequences.
fn is_iterable(value: &Value) -> bool {
    use ValueKind::{Iterable, Map, Seq, String, Undefined};
    matches!(value.kind(), Undefined | String | Seq | Map | Iterable)
}

struct LimitedOutput(Vec<u8>);

impl io::Write for LimitedOutput {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.0.len() + bytes.len() > MAX_TEXT_BYTES {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
