apiVersion: v2
name: memoffload
description: Gives a Kubernetes cluster its idle memory back.
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.29.0-0"
keywords: [memory, swap, zswap, psi, cgroup]
annotations:
  artifacthub.io/license: Apache-2.0
