use grammar::*;

use super::*;

#[test]
fn functions_and_constants() {
    items! {
        ByteVocabulary::END: Token;
        Conjunction::types: fn(&Conjunction) -> Vec<&'static str>;
        Conjunction::constants: fn(&Conjunction) -> Option<Vec<&Value>>;
        Conjunction::may_hold: fn(&Conjunction, &Value) -> bool;
        Conjunction::keys: fn(&Conjunction) -> Vec<(&str, bool)>;
        Conjunction::property: fn(&Conjunction, &str) -> SchemaView;
        Conjunction::item: fn(&Conjunction, usize) -> SchemaView;
        Constraint::new: fn(Arc<Tokens>, &Grammar) -> Result<Constraint, GrammarError>;
        Constraint::accept_bytes: fn(&mut Constraint, &str) -> bool;
        Constraint::allows: fn(&mut Constraint, Token) -> Result<bool, GrammarError>;
        Constraint::mask: fn(&mut Constraint, &mut [f32]) -> Result<(), GrammarError>;
        Constraint::accept: fn(&mut Constraint, Token) -> Result<(), GrammarError>;
        Constraint::forced_text: fn(&mut Constraint) -> String;
        Grammar::gbnf: fn(&str) -> Result<Grammar, GrammarError>;
        Grammar::json_schema: fn(&Value) -> Result<Grammar, GrammarError>;
        Grammar::tool_calls: fn(&[(&str, &Schema)], &CallSyntax, CallRules) -> Result<(Grammar,
            Vec<GrammarError>), GrammarError>;
        Grammar::is_lazy: fn(&Grammar) -> bool;
        Grammar::after_reasoning: fn(&Grammar, &str) -> Result<Grammar, GrammarError>;
        Schema::new: fn(&Value) -> Result<Schema, GrammarError>;
        Schema::faults: fn(&Schema) -> &[String];
        Schema::cleaned: fn(&Schema) -> &Value;
        Schema::check: fn(&Schema, &Value) -> Result<(), String>;
        SchemaView::new: fn(&Value) -> SchemaView;
        SchemaView::alternatives: fn(&SchemaView) -> Vec<Conjunction>;
        Tokens::new: fn(&llama::Vocab) -> Result<Arc<Tokens>, GrammarError>;
        Tokens::of_bytes: fn() -> Arc<Tokens>;
        Tokens::size: fn(&Tokens) -> usize;
        Trigger::after: fn(&str, &str) -> Trigger;
        escape: fn(&str) -> String;
        for_prompt: fn(&Value) -> Value;
        keep_order: fn(&mut Value);
        literal: fn(&str) -> String;
        type_named: fn(&str) -> Option<&'static str>;
    }
}

#[test]
fn fields() {
    structs! {
        ByteVocabulary {  } [];
        CallRules { required: bool, parallel: bool, may_reason: bool } [];
        CallSyntax { layouts: Vec<Layout>, lead: String, reasoning: Vec<(String, String)>,
            indents: bool } [];
        Layout { triggers: Vec<Trigger>, opening: String, head: String, notation: Notation,
            between: Option<String>, closing: String, ending: Option<String> } [];
        NativeError { 0: String } [];
        Piece { text: Vec<u8>, ends_generation: bool } [];
        Tags { key: String, before_text: String, before_other: String, padding: [String; 2],
            close: String, after_close: String } [];
        Trigger { after: String, word: String } [];
    }
}

#[test]
fn variants() {
    enums! {
        GrammarError { Syntax { line: usize, column: usize, problem: String },
            UndefinedRule { 0: String }, LeftRecursion { 0: String }, TooLarge { 0: usize,
            1: usize }, TooAmbiguous, UnknownToken { 0: String }, DeadEnd, Rejected { 0: Token },
            Schema { 0: String }, Tool { 0: String, 1: Box<GrammarError> },
            Native { 0: NativeError } }
        Notation { Json, Python, BareKeys { 0: &'static str }, Tagged { 0: Tags },
            Elements { 0: &'static str } }
    }
}

#[test]
fn implemented_traits() {
    traits! {
        ByteVocabulary: Send, Sync, Vocabulary;
        CallRules: Clone, Copy, Debug, Default, PartialEq, Send, Sync;
        CallSyntax: Clone, Debug, Default, PartialEq, Send, Sync;
        Conjunction: Send, Sync;
        Constraint: Send, Sync;
        Grammar: Clone, Debug, PartialEq, Send, Sync;
        GrammarError: Clone, Debug, Display, From<NativeError>, Send, Sync, std::error::Error;
        Layout: Clone, Debug, PartialEq, Send, Sync;
        NativeError: Clone, Debug, Display, Send, Sync, std::error::Error;
        Notation: Clone, Debug, PartialEq, Send, Sync;
        Piece: Send, Sync;
        Schema: Clone, Send, Sync;
        SchemaView: Clone, Default, Send, Sync;
        Tags: Clone, Debug, Default, PartialEq, Send, Sync;
        Tokens: Send, Sync;
        Trigger: Clone, Debug, From<&'static str>, PartialEq, Send, Sync;
    }
}

#[test]
#[allow(dead_code, unused_imports)]
fn traits_and_aliases() {
    use grammar::Recent as _;
    let _ = |value: Token| -> i32 { value };
    {
        struct Own;
        impl Vocabulary for Own {
            fn size(&self) -> usize {
                any()
            }
            fn piece(&self, _: Token) -> Result<Piece, GrammarError> {
                any()
            }
        }
    }
}
