"""The memoffload.io/v1alpha1 API. These models are the one source of the CRDs and of the policy reference."""
