# xmlrepair as a sidecar: it takes requests on port 8080, repairs them and passes them to the application on 9000.
# Build the image from the Dockerfile, set both image names, and run:
#   kubectl create configmap schemas --from-file feed.dtd
#   kubectl apply -f config/pod.yaml
apiVersion: v1
kind: Pod
metadata:
  name: application
spec:
  # Longer than --drain-timeout and the 4 seconds that follow it.
  terminationGracePeriodSeconds: 35
  initContainers:
    - name: xmlrepair
      image: xmlrepair
      imagePullPolicy: IfNotPresent
      restartPolicy: Always # a sidecar: starts before the application and stops after it
      args: [serve, --json, --schema, /schemas/feed.dtd, --http, "0.0.0.0:8080",
             --upstream, "9000", --max-memory, 256MiB]
      ports:
        - {name: http, containerPort: 8080}
      readinessProbe:
        httpGet: {path: /healthz, port: 8080}
      resources:
        limits: {memory: 512Mi}
      securityContext:
        runAsNonRoot: true
        readOnlyRootFilesystem: true
        allowPrivilegeEscalation: false
        capabilities: {drop: [ALL]}
        seccompProfile: {type: RuntimeDefault}
      volumeMounts:
        - {name: schemas, mountPath: /schemas, readOnly: true}
  containers:
    - name: application
      image: application
  volumes:
    - name: schemas
      configMap: {name: schemas}
