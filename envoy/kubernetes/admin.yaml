# The admin API and console. Make the Secret gatepost-db first, with the keys admin-url and check-url,
# and then the first owner:
#   kubectl -n gatepost exec -it deploy/gatepost-admin -- /gatepost recover --email you@example.com
# Change the policy with `gatepost apply`: of several replicas, none may take --policy.
apiVersion: apps/v1
kind: Deployment
metadata: {name: gatepost-admin, namespace: gatepost}
spec:
  replicas: 2
  selector: {matchLabels: {app: gatepost-admin}}
  template:
    metadata: {labels: {app: gatepost-admin}}
    spec:
      automountServiceAccountToken: false
      containers:
        - name: gatepost
          image: gatepost:latest # built from the Dockerfile, and pushed to your registry
          args:
            - serve
            - --no-setup
            - --admin-addr=0.0.0.0:9192
            - --http-addr=0.0.0.0:9193
            - --issuer=https://idp.example/realms/shop
            - --audience=api
          env:
            - name: GATEPOST_DB
              valueFrom: {secretKeyRef: {name: gatepost-db, key: admin-url}}
          ports:
            - {name: admin, containerPort: 9192}
            - {name: http, containerPort: 9193}
          readinessProbe: {httpGet: {path: /readyz, port: 9193}, periodSeconds: 2}
          livenessProbe: {httpGet: {path: /healthz, port: 9193}, periodSeconds: 10}
          resources:
            requests: {cpu: 100m, memory: 96Mi}
            limits: {memory: 1Gi}
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
---
apiVersion: v1
kind: Service
metadata: {name: gatepost-admin, namespace: gatepost}
spec:
  selector: {app: gatepost-admin}
  ports:
    - {name: http-admin, port: 9192}
