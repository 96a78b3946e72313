"""What the LangChain and LlamaIndex classes share, free of both frameworks."""
