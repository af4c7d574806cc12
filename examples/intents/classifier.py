"""Routes a customer's message to the intent whose examples it is closest to in meaning."""

import numpy
import onnxruntime
from huggingface_hub import hf_hub_download
from pydantic import BaseModel
from tokenizers import Tokenizer

from mcp_evals import flags

MODEL = "Xenova/all-MiniLM-L6-v2"
EXAMPLES = {
    "delivery": ["Where is my parcel?", "The courier never came", "When will it ship?", "Change my address"],
    "refund": [
        "I want my money back",
        "How do I send this back?",
        "It arrived broken",
        "It is the wrong size",
    ],
    "billing": ["I was charged twice", "Send me an invoice", "My card was declined", "What is this fee?"],
    "account": ["I cannot log in", "Delete my profile", "Stop emailing me", "I forgot my password"],
    "fraud": ["Someone else used my account", "I never placed this order", "Is this text really from you?"],
}


class IntentFlags(BaseModel):
    # How many of each intent's examples are used.
    examples: int = 1


options = flags("intents", IntentFlags)


class Classifier:
    def __init__(self) -> None:
        self._tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json"))
        self._tokenizer.no_padding()
        self._session = onnxruntime.InferenceSession(hf_hub_download(MODEL, "onnx/model.onnx"))
        self._vectors = {
            intent: numpy.array([self._embed(text) for text in texts[: options.examples]])
            for intent, texts in EXAMPLES.items()
        }

    def classify(self, message: str) -> str:
        vector = self._embed(message)
        return max(self._vectors, key=lambda intent: (self._vectors[intent] @ vector).max())

    def _embed(self, text: str) -> numpy.ndarray:
        tokens = self._tokenizer.encode(text)
        inputs = {
            "input_ids": tokens.ids,
            "attention_mask": tokens.attention_mask,
            "token_type_ids": tokens.type_ids,
        }
        states = self._session.run(None, {name: numpy.array([values]) for name, values in inputs.items()})[0][
            0
        ]
        vector = states.mean(axis=0)
        return vector / numpy.linalg.norm(vector)
