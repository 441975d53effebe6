//! The formats that `chat_template` knows by name.

use super::{ModelTemplates, RoleFormat, RoleTemplate};
use crate::message::{ASSISTANT, SYSTEM, USER};

/// In each text, `{}` stands for the content, and `{bos}` and `{eos}` for the model's tokens.
pub(super) struct Builtin {
    pub name: &'static str,
    begin: &'static str,
    /// Empty if the format has no system role.
    system: &'static str,
    /// Empty unless the first user turn differs.
    user_after_system: &'static str,
    user: &'static str,
    assistant: &'static str,
    stop: &'static [&'static str],
}

const TRANSCRIPT: Builtin = Builtin {
    name: "transcript",
    begin: "",
    system: "{}\n\n",
    user_after_system: "",
    user: "User: {}\n",
    assistant: "Assistant: {}\n",
    stop: &["\nUser:", "\nAssistant:"],
};

const BUILTINS: &[Builtin] = &[
    Builtin {
        name: "alpaca",
        user: "### Instruction:\n{}\n\n",
        assistant: "### Response:\n{}{eos}\n\n",
        stop: &["### Instruction:"],
        ..TRANSCRIPT
    },
    Builtin {
        name: "chatml",
        system: "<|im_start|>system\n{}<|im_end|>\n",
        user: "<|im_start|>user\n{}<|im_end|>\n",
        assistant: "<|im_start|>assistant\n{}<|im_end|>\n",
        stop: &["<|im_end|>"],
        ..TRANSCRIPT
    },
    Builtin {
        name: "command-r",
        begin: "{bos}",
        system: "<|START_OF_TURN_TOKEN|><|SYSTEM_TOKEN|>{}<|END_OF_TURN_TOKEN|>",
        user: "<|START_OF_TURN_TOKEN|><|USER_TOKEN|>{}<|END_OF_TURN_TOKEN|>",
        assistant: "<|START_OF_TURN_TOKEN|><|CHATBOT_TOKEN|>{}<|END_OF_TURN_TOKEN|>",
        stop: &["<|END_OF_TURN_TOKEN|>"],
        ..TRANSCRIPT
    },
    Builtin {
        name: "deepseek",
        begin: "{bos}",
        system: "{}",
        user: "### Instruction:\n{}\n",
        assistant: "### Response:\n{}\n<|EOT|>\n",
        stop: &["\n<|EOT|>", "<|EOT|>"],
        ..TRANSCRIPT
    },
    Builtin {
        name: "deepseek2",
        begin: "{bos}",
        user: "User: {}\n\n",
        assistant: "Assistant: {}{eos}",
        stop: &["\nUser:"],
        ..TRANSCRIPT
    },
    Builtin {
        name: "deepseek3",
        begin: "{bos}",
        system: "{}",
        user: "<｜User｜>{}",
        assistant: "<｜Assistant｜>{}<｜end▁of▁sentence｜>",
        stop: &["<｜end▁of▁sentence｜>"],
        ..TRANSCRIPT
    },
    Builtin {
        name: "gemma",
        begin: "{bos}",
        system: "",
        user: "<start_of_turn>user\n{}<end_of_turn>\n",
        assistant: "<start_of_turn>model\n{}<end_of_turn>\n",
        stop: &["<end_of_turn>"],
        ..TRANSCRIPT
    },
    Builtin {
        name: "granite",
        system: "<|start_of_role|>system<|end_of_role|>{}<|end_of_text|>\n",
        user: "<|start_of_role|>user<|end_of_role|>{}<|end_of_text|>\n",
        assistant: "<|start_of_role|>assistant<|end_of_role|>{}<|end_of_text|>\n",
        stop: &["<|end_of_text|>"],
        ..TRANSCRIPT
    },
    Builtin {
        name: "llama2",
        system: "{bos}[INST] <<SYS>>\n{}\n<</SYS>>\n\n",
        user_after_system: "{} [/INST]",
        user: "{bos}[INST] {} [/INST]",
        assistant: " {} {eos}",
        stop: &["[INST]"],
        ..TRANSCRIPT
    },
    Builtin {
        name: "llama3",
        begin: "{bos}",
        system: "<|start_header_id|>system<|end_header_id|>\n\n{}<|eot_id|>",
        user: "<|start_header_id|>user<|end_header_id|>\n\n{}<|eot_id|>",
        assistant: "<|start_header_id|>assistant<|end_header_id|>\n\n{}<|eot_id|>",
        stop: &["<|eot_id|>"],
        ..TRANSCRIPT
    },
    Builtin {
        name: "mistral",
        begin: "{bos}",
        system: "",
        user: "[INST] {} [/INST]",
        assistant: " {}{eos}",
        stop: &["[INST]"],
        ..TRANSCRIPT
    },
    Builtin {
        name: "mistral-v7",
        begin: "{bos}",
        system: "[SYSTEM_PROMPT] {}[/SYSTEM_PROMPT]",
        user: "[INST] {}[/INST]",
        assistant: " {}{eos}",
        stop: &["[INST]"],
        ..TRANSCRIPT
    },
    Builtin {
        name: "openchat",
        begin: "{bos}",
        system: "{}<|end_of_turn|>",
        user: "GPT4 Correct User: {}<|end_of_turn|>",
        assistant: "GPT4 Correct Assistant: {}<|end_of_turn|>",
        stop: &["<|end_of_turn|>"],
        ..TRANSCRIPT
    },
    Builtin {
        name: "phi3",
        system: "<|system|>\n{}<|end|>\n",
        user: "<|user|>\n{}<|end|>\n",
        assistant: "<|assistant|>\n{}<|end|>\n",
        stop: &["<|end|>"],
        ..TRANSCRIPT
    },
    Builtin {
        name: "phi4",
        system: "<|im_start|>system<|im_sep|>{}<|im_end|>",
        user: "<|im_start|>user<|im_sep|>{}<|im_end|>",
        assistant: "<|im_start|>assistant<|im_sep|>{}<|im_end|>",
        stop: &["<|im_end|>"],
        ..TRANSCRIPT
    },
    TRANSCRIPT,
    Builtin {
        name: "vicuna",
        user: "USER: {}\n",
        assistant: "ASSISTANT: {}{eos}\n",
        stop: &["\nUSER:"],
        ..TRANSCRIPT
    },
    Builtin {
        name: "zephyr",
        system: "<|system|>\n{}{eos}\n",
        user: "<|user|>\n{}{eos}\n",
        assistant: "<|assistant|>\n{}{eos}\n",
        stop: &["<|user|>"],
        ..TRANSCRIPT
    },
];

/// Control tokens that show the format of a model with no template, the most specific first.
const FORMAT_HINTS: [(&str, &str); 4] = [
    ("<|start_header_id|>", "llama3"),
    ("<start_of_turn>", "gemma"),
    ("<|im_sep|>", "phi4"),
    ("<|im_start|>", "chatml"),
];

pub fn builtin_names() -> impl Iterator<Item = &'static str> {
    BUILTINS.iter().map(|builtin| builtin.name)
}

pub(super) fn find(name: &str) -> Option<&'static Builtin> {
    (BUILTINS.iter()).find(|builtin| builtin.name.eq_ignore_ascii_case(name.trim()))
}

pub(super) fn fallback(model: &ModelTemplates) -> &'static Builtin {
    (FORMAT_HINTS.iter())
        .find(|(telltale, _)| model.control_tokens.iter().any(|token| token == telltale))
        .and_then(|(_, name)| find(name))
        .unwrap_or(&TRANSCRIPT)
}

impl Builtin {
    pub fn roles(&self, model: &ModelTemplates) -> RoleTemplate {
        let fill = |text: &str| {
            text.replace("{bos}", &model.bos)
                .replace("{eos}", &model.eos)
        };
        let format = |pattern: &str| {
            pattern.split_once("{}").map(|(prefix, suffix)| RoleFormat {
                prefix: fill(prefix),
                suffix: fill(suffix),
            })
        };
        let roles = [
            (SYSTEM, self.system),
            (USER, self.user),
            (ASSISTANT, self.assistant),
        ];
        RoleTemplate {
            begin: fill(self.begin),
            roles: (roles.into_iter())
                .filter_map(|(role, pattern)| Some((role.to_owned(), format(pattern)?)))
                .collect(),
            user_after_system: format(self.user_after_system),
            // Tokenizers join a space to the word after it, so a prompt must not end with one.
            generation: format(self.assistant)
                .map(|reply| reply.prefix.trim_end_matches(' ').into()),
            stop: self.stop.iter().map(|&stop| stop.to_owned()).collect(),
        }
    }
}
