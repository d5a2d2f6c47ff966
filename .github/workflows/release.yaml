name: release
on:
  push:
    tags: ["v*"]
permissions: {}
defaults:
  run:
    shell: bash # Which also sets pipefail.
env:
  REGISTRY: ${{ vars.REGISTRY }}
jobs:
  # The tests run here, where the token cannot publish.
  build:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    permissions:
      contents: read
    outputs:
      version: ${{ steps.names.outputs.version }}
      image: ${{ steps.names.outputs.image }}
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - name: Check the registry and the tag
        id: names
        run: |
          if [ -z "$REGISTRY" ]; then
            echo "::error::Set the repository variable REGISTRY to the host of GitHub's container registry. See CONTRIBUTING.md."
            exit 1
          fi
          version=$(PYTHONPATH=core python3 -c 'import memoffload; print(memoffload.__version__)')
          if [ "$GITHUB_REF_NAME" != "v$version" ]; then
            echo "::error::The tag is $GITHUB_REF_NAME, but the version is $version. See CONTRIBUTING.md."
            exit 1
          fi
          echo "version=$version" >>"$GITHUB_OUTPUT"
          echo "image=$REGISTRY/${GITHUB_REPOSITORY,,}" >>"$GITHUB_OUTPUT"
      - run: make lint test-fast
      - name: Build the sdist, and the wheel from it
        run: |
          .venv/bin/pip install --quiet build
          .venv/bin/python -m build
      - uses: azure/setup-helm@v4
      - name: Package the chart, pointing at the images
        env:
          IMAGE: ${{ steps.names.outputs.image }}
          VERSION: ${{ steps.names.outputs.version }}
        run: |
          sed -i "s|^  repository: memoffload$|  repository: $IMAGE|" helm/memoffload/values.yaml
          sed -i "s|^annotations:$|&\n  memoffload.io/image: $IMAGE:$VERSION\n  memoffload.io/agent-repository: $IMAGE-agent|" helm/memoffload/Chart.yaml
          helm lint --strict helm/memoffload
          helm package helm/memoffload --destination dist
          for image in "$IMAGE" "$IMAGE-agent"; do
            helm template memoffload "dist/memoffload-$VERSION.tgz" | grep -F "image: \"$image:$VERSION\""
          done
      - uses: actions/upload-artifact@v4
        with:
          name: dist
          path: dist
          if-no-files-found: error
  push:
    needs: build
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    permissions:
      contents: read
      packages: write
    env:
      IMAGE: ${{ needs.build.outputs.image }}
      VERSION: ${{ needs.build.outputs.version }}
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/download-artifact@v4
        with:
          name: dist
          path: dist
      - uses: docker/setup-qemu-action@v3
        with:
          platforms: arm64
      - uses: docker/setup-buildx-action@v3
      - uses: azure/setup-helm@v4
      - name: Sign in to the registry
        env:
          TOKEN: ${{ github.token }}
        run: |
          docker login "$REGISTRY" --username "$GITHUB_ACTOR" --password-stdin <<<"$TOKEN"
          helm registry login "$REGISTRY" --username "$GITHUB_ACTOR" --password-stdin <<<"$TOKEN"
      - name: Build and push the full image and the agent's
        run: |
          publish() {
            docker buildx build --platform linux/amd64,linux/arm64 --target "$1" --tag "$2:$VERSION" --push \
              --label "org.opencontainers.image.source=$GITHUB_SERVER_URL/$GITHUB_REPOSITORY" \
              --label "org.opencontainers.image.revision=$GITHUB_SHA" \
              --label "org.opencontainers.image.version=$VERSION" .
          }
          publish full "$IMAGE"
          publish agent "$IMAGE-agent"
      - name: See that both start on both platforms, before a chart points at them
        run: |
          for platform in linux/amd64 linux/arm64; do
            for image in "$IMAGE" "$IMAGE-agent"; do
              docker run --rm --interactive --pull always --platform "$platform" "$image:$VERSION" validate - <examples/redis.yaml
            done
          done
      - name: Push the chart
        run: helm push "dist/memoffload-$VERSION.tgz" "oci://$REGISTRY/${GITHUB_REPOSITORY_OWNER,,}/charts"
  release:
    needs: [build, push]
    runs-on: ubuntu-24.04
    timeout-minutes: 10
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          name: dist
          path: dist
      - name: Attach the wheel, the sdist and the chart
        env:
          GH_TOKEN: ${{ github.token }}
          IMAGE: ${{ needs.build.outputs.image }}:${{ needs.build.outputs.version }}
          AGENT_IMAGE: ${{ needs.build.outputs.image }}-agent:${{ needs.build.outputs.version }}
        run: |
          changelog=$GITHUB_SERVER_URL/$GITHUB_REPOSITORY/blob/$GITHUB_REF_NAME/CHANGELOG.md
          gh release create "$GITHUB_REF_NAME" dist/* --repo "$GITHUB_REPOSITORY" --verify-tag \
            --title "$GITHUB_REF_NAME" --notes "See [the changelog]($changelog). The images are \`$IMAGE\` and \`$AGENT_IMAGE\`."
