"""`memoffload withdraw`: removes the extended resource that the operator advertised on nodes."""

from memoffload_cli.options import kubectl


def command(context: kubectl.Context = None, kubeconfig: kubectl.Kubeconfig = None) -> None:
    """Take memoffload.io/reclaimed-memory off every node, once no operator offers it."""
    from memoffload_operator import client

    with kubectl.connected(kubeconfig, context) as cluster:
        for name in client.Api(cluster.client).withdraw_everywhere():
            print(f"node {name} no longer offers reclaimed memory")
