"""Signs requests for Amazon Managed Service for Prometheus, with the credentials that AWS's own tools would find."""

import botocore.auth
import botocore.awsrequest
import botocore.exceptions
import botocore.session
import requests

_SERVICE = "aps"
_WHERE = "set AWS_PROFILE, or give the autotuner's service account a role by IRSA or EKS Pod Identity"


class CredentialsError(Exception):
    pass


class Signer:
    def __init__(self, region: str) -> None:
        self._region, self._session = region, botocore.session.Session()
        self._session.set_config_variable("region", region)  # STS is asked in the same region.

    def sign(self, request: requests.PreparedRequest) -> None:
        """botocore renews temporary credentials before they expire."""
        # requests writes a space as +, but AWS checks the signature against %20.
        address, mark, query = (request.url or "").partition("?")
        request.url = address + mark + query.replace("+", "%20")
        signed = botocore.awsrequest.AWSRequest(request.method, request.url, data=request.body)
        try:
            if (credentials := self._session.get_credentials()) is None:
                raise CredentialsError(f"SigV4 needs AWS credentials, and there are none; {_WHERE}")
            botocore.auth.SigV4Auth(credentials.get_frozen_credentials(), _SERVICE, self._region).add_auth(signed)
        except (botocore.exceptions.BotoCoreError, botocore.exceptions.ClientError, OSError) as error:
            raise CredentialsError(f"cannot get AWS credentials ({error}); {_WHERE}") from error
        request.headers.update(signed.headers.items())
