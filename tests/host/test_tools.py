import json

from harness import GENERATION, ask, history, literal, read_reply, single

WEATHER = {
    "name": "get_weather",
    "description": "The weather in a city",
    "kind": "return_value",
    "parameters": {
        "type": "object",
        "properties": {"city": {"type": "string", "enum": ["Oslo", "Lima"]}},
        "required": ["city"],
    },
}


def call(name, **arguments):
    return f"<tool_call>{json.dumps({'name': name, 'arguments': arguments})}</tool_call>"


async def test_the_last_tool_result_starts_the_next_turn():
    calls = call("get_weather", city="Oslo") + call("get_weather", city="Lima")
    async with single(GENERATION, "tiny-llama", tools=[WEATHER]) as llm:
        asking = await ask(
            llm, {"prompt": "Weather?", "grammar": literal(calls), "max_tokens": 200}
        )
        oslo, lima = asking.all("tool_call")
        await llm.publish("llm.in.tool_result", {"id": oslo["id"], "content": "snow"})
        assert (await history(llm))[-1]["content"] == "snow"
        await llm.publish("llm.in.tool_result", {"id": lima["id"], "content": "fog"})
        answer = await read_reply(llm)
        messages = await history(llm)
    assert asking.text == ""
    assert asking.one("turn_end")["finish_reason"] == "tool_calls"
    assert (oslo["tool"], oslo["args"]) == ("get_weather", {"city": "Oslo"})
    assert [m["role"] for m in messages] == ["user", "assistant", "tool", "tool", "assistant"]
    assert answer.one("turn_end")["completion_tokens"] > 0


async def test_say_is_spoken_and_show_goes_to_the_ui_channel():
    calls = call("say", text='A "quoted" word') + call("show", content="# Title")
    params = {"active_tools": ["say", "show"], "grammar": literal(calls), "max_tokens": 200}
    async with single(GENERATION, "tiny-llama", **params) as llm:
        reply = await ask(llm, "Hi")
    assert reply.text == 'A "quoted" word\n'
    assert "\0\x02ui# Title" in reply.frames


async def test_a_string_of_json_keeps_its_key_order_through_the_host():
    properties = {"thought": {"const": "Hm"}, "answer": {"const": "Yes"}}
    schema = {"type": "object", "properties": properties, "required": ["answer", "thought"]}
    async with single(
        GENERATION, "tiny-llama", json_schema=json.dumps(schema), max_tokens=300
    ) as llm:
        reply = await ask(llm, "Hi")
    assert list(json.loads(reply.text)) == ["thought", "answer"]
