"""Downloads two small models from their makers on Hugging Face, and writes them in llama.cpp's format.

llama.cpp's own converter needs PyTorch. These two need only their weights renamed.
"""

import json
import os
from collections.abc import Callable, Iterator
from pathlib import Path

import gguf
import numpy
from huggingface_hub import hf_hub_download
from safetensors import deserialize

CHAT = "HuggingFaceTB/SmolLM2-135M-Instruct"
EMBEDDINGS = "sentence-transformers/all-MiniLM-L6-v2"


def read_json(model: str, name: str) -> dict:
    return json.loads(Path(hf_hub_download(model, name)).read_text(encoding="utf-8"))


def weights(model: str) -> Iterator[tuple[str, numpy.ndarray]]:
    for name, tensor in deserialize(Path(hf_hub_download(model, "model.safetensors")).read_bytes()):
        if tensor["dtype"] == "BF16":
            # NumPy has no such type, which is the upper half of a float32.
            values = (numpy.frombuffer(tensor["data"], "<u2").astype("<u4") << 16).view("<f4")
        elif tensor["dtype"] == "F32":
            values = numpy.frombuffer(tensor["data"], "<f4")
        else:
            continue
        yield name, values.reshape(tensor["shape"])


def add_sizes(writer: gguf.GGUFWriter, config: dict) -> None:
    writer.add_block_count(config["num_hidden_layers"])
    writer.add_context_length(config["max_position_embeddings"])
    writer.add_embedding_length(config["hidden_size"])
    writer.add_feed_forward_length(config["intermediate_size"])
    writer.add_head_count(config["num_attention_heads"])


def add_tokens(writer: gguf.GGUFWriter, tokenizer: dict, spelled: Callable[[str], str] = str) -> None:
    numbers, special = tokenizer["model"]["vocab"], {one["content"] for one in tokenizer["added_tokens"]}
    tokens = sorted(numbers, key=numbers.get)
    writer.add_token_list([token if token in special else spelled(token) for token in tokens])
    kinds = gguf.TokenType
    writer.add_token_types([kinds.CONTROL if token in special else kinds.NORMAL for token in tokens])


def describe_chat(writer: gguf.GGUFWriter) -> None:
    config, tokenizer = read_json(CHAT, "config.json"), read_json(CHAT, "tokenizer.json")
    add_sizes(writer, config)
    writer.add_head_count_kv(config["num_key_value_heads"])
    writer.add_layer_norm_rms_eps(config["rms_norm_eps"])
    writer.add_rope_freq_base(config["rope_theta"])
    writer.add_tokenizer_model("gpt2")
    writer.add_tokenizer_pre("smollm")
    add_tokens(writer, tokenizer)
    merges = tokenizer["model"]["merges"]
    writer.add_token_merges([pair if isinstance(pair, str) else " ".join(pair) for pair in merges])
    writer.add_bos_token_id(config["bos_token_id"])
    writer.add_eos_token_id(config["eos_token_id"])
    writer.add_add_bos_token(False)
    writer.add_chat_template(read_json(CHAT, "tokenizer_config.json")["chat_template"])
    names = gguf.get_tensor_name_map(gguf.MODEL_ARCH.LLAMA, config["num_hidden_layers"])
    heads = {"q_proj": config["num_attention_heads"], "k_proj": config["num_key_value_heads"]}
    for name, values in weights(CHAT):
        if count := heads.get(name.split(".")[-2]):
            # llama.cpp rotates neighbouring rows of a head, where transformers pairs its two halves.
            values = values.reshape(count, 2, -1, values.shape[1]).swapaxes(1, 2).reshape(values.shape)
        renamed = names.get_name(name, try_suffixes=[".weight"])
        if values.ndim == 1:
            writer.add_tensor(renamed, values)
        else:
            kind = gguf.GGMLQuantizationType.Q8_0
            writer.add_tensor(renamed, gguf.quantize(values, kind), raw_dtype=kind)


def describe_embeddings(writer: gguf.GGUFWriter) -> None:
    config = read_json(EMBEDDINGS, "config.json")
    add_sizes(writer, config)
    writer.add_layer_norm_eps(config["layer_norm_eps"])
    writer.add_causal_attention(False)
    writer.add_pooling_type(gguf.PoolingType.MEAN)
    writer.add_tokenizer_model("bert")
    writer.add_token_type_count(config["type_vocab_size"])
    # llama.cpp marks the start of a word, where WordPiece marks its continuation.
    add_tokens(
        writer,
        read_json(EMBEDDINGS, "tokenizer.json"),
        lambda token: token[2:] if token.startswith("##") else f"\u2581{token}",
    )
    names = gguf.get_tensor_name_map(gguf.MODEL_ARCH.BERT, config["num_hidden_layers"])
    for name, values in weights(EMBEDDINGS):
        if not name.startswith("pooler."):
            writer.add_tensor(names.get_name(name, try_suffixes=[".weight", ".bias"]), values)


def model_file(model: str, folder: Path) -> Path:
    """It is made only once."""
    file = folder / f"{model.partition('/')[2]}.gguf"
    if not file.exists():
        folder.mkdir(exist_ok=True)
        draft = file.with_suffix(f".{os.getpid()}")
        writer = gguf.GGUFWriter(draft, "llama" if model == CHAT else "bert")
        (describe_chat if model == CHAT else describe_embeddings)(writer)
        writer.write_header_to_file()
        writer.write_kv_data_to_file()
        writer.write_tensors_to_file()
        writer.close()
        draft.replace(file)
    return file
