# An autoscaling cluster for KubeRay 1.6 or later. Push the image of docker/Dockerfile, and name it below.
# `mssc warm` has run in it, so a new pod compiles nothing.
#   kubectl apply -f cluster/kuberay.yaml
#   export RAY_AUTH_TOKEN=$(kubectl get secret mssc -o jsonpath='{.data.auth_token}' | base64 -d)
#   kubectl port-forward service/mssc-head-svc 8265 8266
# Jobs and their results are on the claim, so take down only the cluster: kubectl delete raycluster mssc
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: mssc-jobs
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 20Gi}
---
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: mssc
spec:
  rayVersion: "2.61.0" # as in the image
  authOptions:
    mode: token
  enableInTreeAutoscaling: true
  autoscalerOptions:
    idleTimeoutSeconds: 120
  headGroupSpec:
    rayStartParams:
      num-cpus: "0" # the head runs the drivers, and no nodes
    template:
      spec:
        securityContext: &unprivileged
          runAsNonRoot: true
          runAsUser: 1000
          fsGroup: 1000
        containers:
          - name: ray-head
            image: &image mssc-dist:0.4.0
            resources:
              requests: {cpu: "2", memory: 8Gi}
              limits: {cpu: "2", memory: 8Gi}
            ports:
              - {name: gcs-server, containerPort: 6379}
              - {name: dashboard, containerPort: 8265}
              - {name: live, containerPort: 8266}
              - {name: metrics, containerPort: 8080}
            volumeMounts:
              - {name: jobs, mountPath: /home/mssc/.local/state}
        volumes:
          - name: jobs
            persistentVolumeClaim: {claimName: mssc-jobs}
  workerGroupSpecs:
    - groupName: workers
      replicas: 1
      minReplicas: 0
      maxReplicas: 64
      rayStartParams: {}
      template:
        spec:
          securityContext: *unprivileged
          containers:
            - name: ray-worker
              image: *image
              resources:
                requests: {cpu: "8", memory: 8Gi}
                limits: {cpu: "8", memory: 8Gi}
