# Values for the istiod chart: the two ways in which Istio can reach Gatepost.
meshConfig:
  extensionProviders:
    - name: gatepost-sidecar
      envoyExtAuthzGrpc:
        service: gatepost-sidecar.local
        port: 9191
        timeout: 1s # Istio's default is ten minutes
        failOpen: false
        statusOnError: "503"
    - name: gatepost-shared
      envoyExtAuthzGrpc:
        service: gatepost.gatepost.svc.cluster.local
        port: 9191
        timeout: 1s
        failOpen: false
        statusOnError: "503"
