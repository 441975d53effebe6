// llama.cpp's JSON Schema converter, and each model family's tool grammar and parser.
// Requests and answers are JSON. All of these may throw, so they are called under the guard.

#include "chat.h"
#include "json-schema-to-grammar.h"

#include <memory>
#include <string>

using json = common_json;

// An answer is valid until the thread's next call.
static const char * answer(std::string text) {
    static thread_local std::string kept;
    kept = std::move(text);
    return kept.c_str();
}

extern "C" const char * llama_plugin_schema_grammar(const char * schema) {
    return answer(json_schema_to_grammar(json::parse(schema), true));
}

extern "C" common_chat_templates * llama_plugin_template_new(const char * source, const char * bos, const char * eos) {
    return common_chat_templates_init(nullptr, source, bos, eos).release();
}

extern "C" void llama_plugin_template_free(common_chat_templates * templates) {
    common_chat_templates_free(templates);
}

extern "C" common_chat_params * llama_plugin_family_new(const common_chat_templates * templates, const char * request_json) {
    const json request = json::parse(request_json);

    common_chat_msg question;
    question.role    = "user";
    question.content = "Hello";

    common_chat_templates_inputs inputs;
    inputs.messages            = { question };
    inputs.tools               = common_chat_tools_parse_oaicompat(request.at("tools"));
    inputs.tool_choice         = request.at("required").get<bool>() ? COMMON_CHAT_TOOL_CHOICE_REQUIRED : COMMON_CHAT_TOOL_CHOICE_AUTO;
    inputs.parallel_tool_calls = request.at("parallel").get<bool>();
    inputs.enable_thinking     = request.at("enable_thinking").get<bool>();
    inputs.reasoning_format    = COMMON_REASONING_FORMAT_AUTO;
    for (const auto & [key, value] : request.at("kwargs").items()) {
        inputs.chat_template_kwargs[key] = value.dump();
    }
    return new common_chat_params(common_chat_templates_apply(templates, inputs));
}

extern "C" void llama_plugin_family_free(common_chat_params * family) {
    delete family;
}

extern "C" const char * llama_plugin_family_describe(const common_chat_params * family) {
    json words = json::array();
    for (const auto & trigger : family->grammar_triggers) {
        if (trigger.type == COMMON_GRAMMAR_TRIGGER_TYPE_WORD) {
            words.push_back(trigger.value);
        }
    }

    json description = json::object();
    // The lazy form holds the calls alone. The other lets any amount of prose come first.
    description["calls"] = family->grammar.empty() || family->grammar_lazy
        ? family->grammar
        : build_grammar([&](const common_grammar_builder & builder) { family->parser.build_grammar(builder, true); });
    description["trigger_words"]     = words;
    description["generation_prompt"] = family->generation_prompt;
    description["reasoning_start"]   = family->thinking_start_tag;
    description["reasoning_ends"]    = family->thinking_end_tags;
    description["markup"]            = family->preserved_tokens;
    return answer(description.dump_safe());
}

extern "C" const char * llama_plugin_family_read(const common_chat_params * family, const char * reply) {
    const common_chat_msg message = common_chat_peg_parse(
        family->parser, common_chat_input(std::string(reply)), false, common_chat_parser_params(*family));

    json calls = json::array();
    for (const auto & call : message.tool_calls) {
        json entry = json::array();
        entry.push_back(call.name);
        entry.push_back(json::parse(call.arguments.empty() ? "{}" : call.arguments));
        calls.push_back(entry);
    }
    return answer(calls.dump_safe());
}
