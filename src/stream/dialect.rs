//! The markers that each family of models writes.

use std::borrow::Cow;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    OpenReasoning,
    /// Gemma 4 names the channel after its marker.
    OpenThought,
    CloseReasoning,
    /// Calls follow, in any of the forms that `calls` tells apart.
    Calls,
    /// `<function=NAME>`, with no block around it.
    Function,
    /// `<invoke name="NAME">`, whose tags all have this prefix.
    Invoke(&'static str),
    /// A message header that ends with `<|message|>`.
    Header,
    /// A message that may start with the name of the tool that it calls.
    Message,
    /// Calls follow in a form that only the `CallReader` knows.
    Foreign,
    /// Markup that says nothing.
    Silent,
}

#[derive(Clone, Debug)]
pub struct Marker {
    pub text: Cow<'static, str>,
    pub role: Role,
}

struct Family {
    name: &'static str,
    /// A template belongs to the family if its source holds all of these.
    evidence: &'static [&'static str],
    markers: &'static [(&'static str, Role)],
}

pub const CALL_OPEN: &str = "<tool_call>";
pub const CALL_CLOSE: &str = "</tool_call>";
const LLAMA_3: &str = "llama3";
const GENERIC: &str = "generic";

const EVERY_FAMILY: &[(&str, Role)] = &[
    ("<think>", Role::OpenReasoning),
    ("</think>", Role::CloseReasoning),
    (CALL_OPEN, Role::Calls),
    (CALL_CLOSE, Role::Silent),
];

/// The first family that fits names the dialect. All that fit lend their markers.
const FAMILIES: &[Family] = &[
    Family {
        name: "gpt-oss",
        evidence: &["<|channel|>"],
        markers: &[
            ("<|start|>", Role::Header),
            ("<|channel|>", Role::Header),
            ("<|end|>", Role::CloseReasoning),
            ("<|call|>", Role::CloseReasoning),
            ("<|return|>", Role::CloseReasoning),
            ("<|message|>", Role::Silent),
            ("<|constrain|>", Role::Silent),
        ],
    },
    Family {
        name: "muse",
        evidence: &["<|eom|>", "<|message|>"],
        markers: &[
            ("<|start|>", Role::Header),
            ("<|eom|>", Role::CloseReasoning),
            ("<|eot|>", Role::CloseReasoning),
            ("<atem:invoke name=\"", Role::Invoke("atem:")),
            ("<atem:function_calls>", Role::Silent),
            ("</atem:function_calls>", Role::Silent),
        ],
    },
    Family {
        name: "inkling",
        evidence: &["<|content_invoke_tool_json|>"],
        markers: &[
            ("<|message_model|>", Role::Message),
            ("<|content_thinking|>", Role::OpenReasoning),
            ("<|content_text|>", Role::CloseReasoning),
            ("<|end_message|>", Role::CloseReasoning),
            ("<|content_invoke_tool_json|>", Role::Calls),
            ("<|content_model_end_sampling|>", Role::Silent),
        ],
    },
    Family {
        name: "gemma4",
        evidence: &["<|tool_call>"],
        markers: &[
            ("<|channel>", Role::OpenThought),
            ("<channel|>", Role::CloseReasoning),
            ("<|tool_call>", Role::Calls),
            ("<tool_call|>", Role::Silent),
            ("<|tool_response>", Role::Silent),
        ],
    },
    Family {
        name: "deepseek-dsml",
        evidence: &["｜DSML｜"],
        markers: &[
            ("<｜DSML｜invoke name=\"", Role::Invoke("｜DSML｜")),
            ("<｜DSML｜ invoke name=\"", Role::Invoke("｜DSML｜ ")),
            ("<｜DSML｜ calls>", Role::Silent),
            ("</｜DSML｜ calls>", Role::Silent),
            ("<｜DSML｜tool_calls>", Role::Silent),
            ("</｜DSML｜tool_calls>", Role::Silent),
            ("<｜DSML｜function_calls>", Role::Silent),
            ("</｜DSML｜function_calls>", Role::Silent),
        ],
    },
    Family {
        name: "deepseek",
        evidence: &["<｜Assistant｜>"],
        markers: &[
            ("<｜tool▁call▁begin｜>", Role::Calls),
            ("<｜tool▁call▁end｜>", Role::Silent),
            ("<｜tool▁calls▁begin｜>", Role::Silent),
            ("<｜tool▁calls▁end｜>", Role::Silent),
        ],
    },
    Family {
        name: "mistral",
        evidence: &["[TOOL_CALLS]"],
        markers: &[("[TOOL_CALLS]", Role::Calls)],
    },
    Family {
        name: "mistral",
        evidence: &["[THINK]"],
        markers: &[
            ("[THINK]", Role::OpenReasoning),
            ("[/THINK]", Role::CloseReasoning),
        ],
    },
    Family {
        name: "lfm2",
        evidence: &["List of tools: "],
        markers: LFM2,
    },
    Family {
        name: "lfm2",
        evidence: &["<|tool_call_start|>"],
        markers: LFM2,
    },
    Family {
        name: "command-r",
        evidence: &["<|START_OF_TURN_TOKEN|>"],
        markers: &[
            ("<|START_THINKING|>", Role::OpenReasoning),
            ("<|END_THINKING|>", Role::CloseReasoning),
            ("<|START_ACTION|>", Role::Calls),
            ("<|END_ACTION|>", Role::Silent),
            ("<|START_RESPONSE|>", Role::Silent),
            ("<|END_RESPONSE|>", Role::Silent),
            ("<|START_TEXT|>", Role::Silent),
            ("<|END_TEXT|>", Role::Silent),
        ],
    },
    Family {
        name: "olmo3",
        evidence: &["<function_calls>", "<functions>"],
        markers: &[
            ("<function_calls>", Role::Calls),
            ("</function_calls>", Role::Silent),
        ],
    },
    Family {
        name: "qwen-xml",
        evidence: &["<function=", CALL_OPEN],
        markers: &[("<function=", Role::Function)],
    },
    Family {
        name: "glm",
        evidence: &["<arg_key>", CALL_OPEN],
        markers: &[],
    },
    Family {
        name: "hermes",
        evidence: &[CALL_OPEN, "arguments"],
        markers: &[],
    },
    Family {
        name: LLAMA_3,
        evidence: &["<|start_header_id|>", "ipython"],
        markers: &[
            ("<|python_tag|>", Role::Calls),
            ("<function=", Role::Function),
        ],
    },
];

const LFM2: &[(&str, Role)] = &[
    ("<|tool_call_start|>", Role::Calls),
    ("<|tool_call_end|>", Role::Silent),
];

/// The markers to look for in a model's replies. Text that only another family uses as a marker
/// stays text, and is never held back.
#[derive(Clone, Debug)]
pub struct Dialect {
    name: &'static str,
    pub(super) markers: Vec<Marker>,
    /// Whether a reply may start with white space and then reasoning.
    pub(super) reasons: bool,
}

impl Default for Dialect {
    fn default() -> Self {
        Self::detect(None)
    }
}

impl Dialect {
    pub fn detect(template_source: Option<&str>) -> Self {
        let source = template_source.unwrap_or_default();
        let fits = |family: &&Family| family.evidence.iter().all(|text| source.contains(text));
        let families: Vec<_> = FAMILIES.iter().filter(fits).collect();
        let own = families.iter().flat_map(|family| family.markers);
        Self {
            name: families.first().map_or(GENERIC, |family| family.name),
            markers: EVERY_FAMILY.iter().chain(own).map(marker).collect(),
            reasons: source.contains("</think>"),
        }
    }

    /// Adds what llama.cpp found in the template: the texts that open calls, the pair that
    /// encloses reasoning, and any other markup. A family that we know needs none of it.
    pub fn with_markers(
        mut self,
        call_openers: &[String],
        reasoning: Option<(&str, &str)>,
        other_markup: &[String],
    ) -> Self {
        // These two are recognised by a tag that other families use as well.
        if ![GENERIC, "hermes", "glm"].contains(&self.name) {
            return self;
        }
        let openers = call_openers.iter().map(|text| (&**text, Role::Foreign));
        let reasoning = reasoning
            .into_iter()
            .flat_map(|(open, close)| [(open, Role::OpenReasoning), (close, Role::CloseReasoning)]);
        let tags = other_markup.iter().map(|text| (&**text, Role::Silent));
        let tags = tags.filter(|(text, _)| text.starts_with('<') && text.ends_with('>'));
        let is_generic = self.is_generic();
        for (text, role) in (openers.chain(reasoning)).chain(tags.filter(|_| is_generic)) {
            let text = text.trim();
            let is_known = |known: &Marker| text.starts_with(&*known.text);
            if text.len() > 2 && !self.markers.iter().any(is_known) {
                let text = text.to_owned().into();
                self.markers.push(Marker { text, role });
            }
        }
        self
    }

    pub fn name(&self) -> &str {
        self.name
    }

    pub(super) fn is_generic(&self) -> bool {
        self.name == GENERIC
    }

    /// Llama 3 writes a call as a JSON object with nothing around it.
    pub(super) fn has_bare_calls(&self) -> bool {
        self.name == LLAMA_3
    }
}

fn marker(&(text, role): &(&'static str, Role)) -> Marker {
    let text = text.into();
    Marker { text, role }
}

/// A control token is markup whatever the template says, so these hold for every model.
pub fn control_markers() -> impl Iterator<Item = Marker> {
    let all = FAMILIES.iter().flat_map(|family| family.markers);
    all.map(marker)
}

/// If the prompt ends by opening a reasoning block, the text that will close it.
pub fn open_reasoning(prompt_tail: &str) -> Option<&'static str> {
    const PAIRS: [(&str, &str); 6] = [
        ("<think>", "</think>"),
        ("[THINK]", "[/THINK]"),
        ("<|channel>thought", "<channel|>"),
        ("<|channel|>analysis<|message|>", "<|end|>"),
        ("<|START_THINKING|>", "<|END_THINKING|>"),
        ("<|content_thinking|>", "<|end_message|>"),
    ];
    let tail = prompt_tail.trim_end();
    let pair = PAIRS.iter().find(|(open, _)| tail.ends_with(open));
    pair.map(|(_, close)| *close)
}
